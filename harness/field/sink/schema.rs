//! The dimensions that a file's variables share, and the group that each belongs to.

use crate::field::{Attribute, Described, Dimension, Group};

pub(super) struct Schema<'a> {
    /// The root first, and each group before those in it.
    pub groups: Vec<(&'a str, &'a [Attribute])>,
    pub variables: &'a [Described],
    pub dimensions: Vec<Shared<'a>>,
    /// For each variable, the numbers of its dimensions.
    pub axes: Vec<Vec<usize>>,
}

pub(super) struct Shared<'a> {
    pub group: &'a str,
    pub dimension: Dimension,
    /// The number of its coordinate variable.
    pub variable: Option<usize>,
}

/// The group that holds a path, and the name in it.
pub(crate) fn split(path: &str) -> (&str, &str) {
    path.rsplit_once('/').unwrap_or(("", path))
}

/// A group, and each that holds it, up to the root.
pub(crate) fn lineage(group: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(group), |group| (!group.is_empty()).then(|| split(group).0))
}

impl<'a> Schema<'a> {
    pub fn new(groups: &'a [Group], variables: &'a [Described]) -> Schema<'a> {
        let mut schema = Schema {
            groups: Vec::new(),
            variables,
            dimensions: Vec::new(),
            axes: vec![Vec::new(); variables.len()],
        };
        let stated = groups.iter().map(|group| group.path.as_str());
        let implied = variables.iter().map(|variable| split(&variable.path).0);
        for path in [""].into_iter().chain(stated).chain(implied) {
            for path in lineage(path).collect::<Vec<_>>().into_iter().rev() {
                if schema.groups.iter().all(|(known, _)| *known != path) {
                    let group = groups.iter().find(|group| group.path == path);
                    schema.groups.push((path, group.map_or(&[][..], |group| &group.attributes)));
                }
            }
        }
        let mut outermost_first: Vec<usize> = (0..variables.len()).collect();
        outermost_first.sort_by_key(|&number| variables[number].path.matches('/').count());
        for number in outermost_first {
            let (variable, group) = (&variables[number], split(&variables[number].path).0);
            schema.axes[number] =
                variable.dimensions.iter().map(|own| schema.share(group, own)).collect();
        }
        schema
    }

    /// The nearest dimension of this name and length, which is added to `group` if there is none.
    fn share(&mut self, group: &'a str, own: &Dimension) -> usize {
        let is_same = |other: &Dimension| (&other.name, other.length) == (&own.name, own.length);
        let mut new = Shared { group, dimension: own.clone(), variable: None };
        for group in lineage(group) {
            let mut known = self.dimensions.iter();
            if let Some(number) = known.position(|it| it.group == group && is_same(&it.dimension)) {
                self.dimensions[number].dimension.is_unlimited |= own.is_unlimited;
                return number;
            }
            let variable = self.variables.iter().position(|variable| {
                split(&variable.path) == (group, &own.name)
                    && variable.dimensions.first().is_some_and(is_same)
            });
            if variable.is_some() {
                new = Shared { group, variable, ..new };
                break;
            }
        }
        // To NetCDF a length of zero means unlimited.
        new.dimension.is_unlimited |= own.length == 0;
        self.dimensions.push(new);
        self.dimensions.len() - 1
    }

    /// Whether each axis of a variable can grow.
    pub fn unlimited(&self, variable: usize) -> Vec<bool> {
        let axes = self.axes[variable].iter();
        axes.map(|&axis| self.dimensions[axis].dimension.is_unlimited).collect()
    }
}
