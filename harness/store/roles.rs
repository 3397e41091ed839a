//! What variables are to one another by the CF conventions, and so which must not be lossy.

use crate::field::{DataKind, Described, Kind, lineage, split};

/// The attributes that name other variables, and what those then are.
const REFERENCES: [(&str, &str); 9] = [
    ("coordinates", "a coordinate"),
    ("bounds", "bounds"),
    ("climatology", "bounds"),
    ("edges", "bounds"),
    ("cell_measures", "a cell measure"),
    ("formula_terms", "a formula term"),
    ("grid_mapping", "a grid mapping"),
    ("geometry", "a geometry"),
    ("node_coordinates", "a coordinate"),
];
/// Below this a variable is smaller than a lossy array's metadata.
const FEWEST_CELLS: usize = 1024;

pub(super) struct Roles<'a> {
    variables: Vec<&'a Described>,
    /// For each variable, those that it needs, and as what.
    needs: Vec<Vec<(usize, &'static str)>>,
}

impl<'a> Roles<'a> {
    pub fn new(variables: impl Iterator<Item = &'a Described>) -> Roles<'a> {
        let mut roles = Roles { variables: variables.collect(), needs: Vec::new() };
        roles.needs = roles.variables.iter().map(|variable| roles.needed_by(variable)).collect();
        roles
    }

    fn needed_by(&self, variable: &Described) -> Vec<(usize, &'static str)> {
        let mut needs = Vec::new();
        for dimension in &variable.dimensions {
            let found = self.find(variable, &dimension.name);
            let lies_on = |&number: &usize| self.variables[number].dimensions.contains(dimension);
            needs.extend(found.filter(lies_on).map(|number| (number, "a coordinate")));
        }
        for (attribute, role) in REFERENCES {
            let text = variable.text(attribute).unwrap_or_default().replace(':', ": ");
            // A word before a colon is a key, except that a grid mapping is its own.
            let words = text.split([' ', ',', '\n', '\t']).filter_map(|word| match attribute {
                "grid_mapping" => Some(word.trim_end_matches(':')),
                _ => (!word.ends_with(':')).then_some(word),
            });
            needs.extend(words.filter_map(|word| Some((self.find(variable, word)?, role))));
        }
        let places = (0..self.variables.len()).filter(|&number| {
            let other = self.variables[number];
            matches!(kind_of(other), Kind::Latitude | Kind::Longitude | Kind::Time)
                && self.find(variable, other.name()) == Some(number)
                && other.dimensions.iter().all(|it| variable.dimensions.contains(it))
        });
        needs.extend(places.map(|number| (number, "a coordinate")));
        needs
    }

    /// The variable that another refers to: by a path, or by a name in its own group or one above.
    pub fn find(&self, from: &Described, reference: &str) -> Option<usize> {
        let at = |parts: &[&str]| {
            let parts =
                || parts.iter().flat_map(|part| part.split('/')).filter(|it| !it.is_empty());
            self.variables.iter().position(|variable| variable.path.split('/').eq(parts()))
        };
        let mut group = split(&from.path).0;
        if !reference.contains('/') {
            return lineage(group).find_map(|group| at(&[group, reference]));
        }
        let mut rest = reference.trim_start_matches("./");
        while let Some(inner) = rest.strip_prefix("../") {
            (group, rest) = (split(group).0, inner);
        }
        at(&[if rest.starts_with('/') { "" } else { group }, rest])
    }

    /// Whether each variable is among the chosen, or needed by one that is.
    pub fn with_needed(&self, chosen: &[usize]) -> Vec<bool> {
        let (mut is_kept, mut pending) = (vec![false; self.variables.len()], chosen.to_vec());
        while let Some(number) = pending.pop() {
            if !std::mem::replace(&mut is_kept[number], true) {
                pending.extend(self.needs[number].iter().map(|&(needed, _)| needed));
            }
        }
        is_kept
    }

    /// Why a variable is kept exactly unless it is given a bound of its own. A small one that was chosen is not.
    pub fn reason_to_keep(&self, number: usize, is_chosen: bool) -> Option<&'static str> {
        let variable = self.variables[number];
        let has = |name: &str| variable.attribute(name).is_some();
        let role = self.needs.iter().flatten().find(|&&(needed, _)| needed == number);
        let others = [
            (variable.text("standard_name").as_deref() == Some("cell_area"), "a cell measure"),
            (has("flag_values") || has("flag_masks"), "flags"),
            (!variable.kind.is_float() && !is_packed(variable), "integers"),
            (!is_chosen && variable.extents().iter().product::<usize>() < FEWEST_CELLS, "small"),
        ];
        let other = others.into_iter().find_map(|(applies, reason)| applies.then_some(reason));
        role.map(|&(_, role)| role).or(obstacle(variable)).or(other)
    }
}

/// What a variable is, if no compressor can take it.
pub(super) fn obstacle(variable: &Described) -> Option<&'static str> {
    match variable.kind {
        DataKind::Char | DataKind::Text => Some("text"),
        _ if variable.dimensions.is_empty() => Some("a scalar"),
        _ => variable.extents().contains(&0).then_some("empty"),
    }
}

pub(super) fn kind_of(variable: &Described) -> Kind {
    let (units, standard_name) = (variable.text("units"), variable.text("standard_name"));
    Kind::of(variable.name(), units.as_deref(), standard_name.as_deref())
}

/// Its scale and offset.
pub(super) fn packing(variable: &Described) -> (f64, f64) {
    let number = |name| {
        let numbers = variable.attribute(name)?.numbers().unwrap_or_default();
        numbers.first().copied().or_else(|| variable.text(name)?.parse().ok())
    };
    (number("scale_factor").unwrap_or(1.0), number("add_offset").unwrap_or(0.0))
}

pub(super) fn is_packed(variable: &Described) -> bool {
    packing(variable) != (1.0, 0.0)
}
