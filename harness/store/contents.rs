//! The groups and variables that some sources hold between them.

use std::collections::BTreeSet;

use serde_json::Map;

use super::roles::Roles;
use super::variable::Variable;
use super::{Draft, hierarchy};
use crate::Result;
use crate::error::ensure;
use crate::field::{Group, attributes_to_json, lineage, note_unlimited, split};

/// Variables that are described, and not yet read.
#[derive(Default)]
pub(crate) struct Contents {
    pub(super) groups: Vec<Group>,
    pub(super) variables: Vec<Variable>,
    pub warnings: Vec<String>,
}

impl Contents {
    /// Writes its groups, and puts the draft in the store's place.
    pub(super) fn commit(&self, draft: Draft) -> Result<()> {
        let implied = self.paths().flat_map(|path| lineage(split(path).0));
        let paths: BTreeSet<&str> = self.groups.iter().map(|it| &*it.path).chain(implied).collect();
        let mut root = Map::new();
        for path in paths {
            let stated = self.groups.iter().find(|group| group.path == path);
            let mut attributes = attributes_to_json(stated.map_or(&[], |it| &it.attributes), None);
            for own in self.variables.iter().filter(|it| split(&it.described.path).0 == path) {
                note_unlimited(&mut attributes, &own.described.dimensions);
            }
            if path.is_empty() {
                root = attributes;
            } else {
                let folder = hierarchy::folder_of(draft.folder(), path)?;
                hierarchy::write_node(&folder, &hierarchy::group(attributes))?;
            }
        }
        draft.commit_with(root)
    }

    pub(super) fn find(&self, path: &str) -> Option<&Variable> {
        self.variables.iter().find(|variable| variable.described.path == path)
    }

    pub(super) fn paths(&self) -> impl Iterator<Item = &str> {
        self.variables.iter().map(|variable| variable.described.path.as_str())
    }

    pub(super) fn roles(&self) -> Roles<'_> {
        Roles::new(self.variables.iter().map(|variable| &variable.described))
    }

    /// Of a group's attributes, the first source's count.
    pub(super) fn merge(&mut self, other: Contents) -> Result<()> {
        self.warnings.extend(other.warnings);
        for group in other.groups {
            if self.groups.iter().all(|known| known.path != group.path) {
                self.groups.push(group);
            }
        }
        for variable in other.variables {
            let path = &variable.described.path;
            let Some(known) = self.variables.iter_mut().find(|it| it.described.path == *path)
            else {
                self.variables.push(variable);
                continue;
            };
            ensure!(
                known.equals(&variable)?,
                "its `{path}` differs from an earlier source's; files are joined in time only if they give the same variables, and else must agree on those that they share"
            );
            known.is_chosen |= variable.is_chosen;
        }
        Ok(())
    }

    /// In a group a dimension's name must stand for one length, which bare arrays do not see to.
    pub(super) fn tell_dimensions_apart(&mut self) {
        let mut known: Vec<(String, String, usize)> = Vec::new();
        let mut coordinates_first: Vec<_> =
            self.variables.iter_mut().map(|it| &mut it.described).collect();
        coordinates_first.sort_by_key(|it| it.dimensions.iter().all(|own| own.name != it.name()));
        for described in coordinates_first {
            let group = split(&described.path).0;
            for own in &mut described.dimensions {
                match known.iter().find(|(place, name, _)| (&**place, name) == (group, &own.name)) {
                    Some((.., length)) if *length != own.length => {
                        own.name += &format!("_{}", own.length)
                    }
                    Some(_) => {}
                    None => known.push((group.to_owned(), own.name.clone(), own.length)),
                }
            }
        }
    }
}
