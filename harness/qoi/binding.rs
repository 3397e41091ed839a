//! Giving an expression the fields that it reads.

use std::ops::Deref;

use typed_index_collections::{TiSlice, TiVec};

use super::index::Place;
use super::{Expression, FieldId};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::Shape;

/// One item for each field that an expression reads.
///
/// Only the expression makes one, so an evaluator is never handed fields in some other order.
#[derive(Clone)]
pub(crate) struct Binding<T>(TiVec<FieldId, T>);

impl Expression {
    /// The names of the fields that the expression reads, in the order in which it first names them.
    pub fn field_names(&self) -> impl Iterator<Item = &str> {
        self.inputs.iter().map(|input| input.name.as_str())
    }

    /// Picks, by name, the items of the fields that are read.
    pub(crate) fn bind<'n, T>(
        &self,
        named: impl IntoIterator<Item = (&'n str, T)>,
    ) -> Result<Binding<T>> {
        let mut named: Vec<(&str, T)> = named.into_iter().collect();
        let take = |name: &str| {
            let position = named.iter().position(|(known, _)| *known == name);
            position
                .map(|position| named.swap_remove(position).1)
                .ok_or_else(|| invalid!("the expression reads `{name}`, which was not given"))
        };
        self.field_names().map(take).collect::<Result<_>>().map(Binding)
    }

    /// Picks them from a slice that has an item for every field of the scope, in order.
    pub(crate) fn bind_in_scope_order<T: Copy>(&self, given: &[T]) -> Result<Binding<T>> {
        ensure!(
            given.len() == self.fields_in_scope,
            "the scope has {} fields, and {} were given",
            self.fields_in_scope,
            given.len()
        );
        let given: &TiSlice<Place, T> = given.as_ref();
        Ok(Binding(self.inputs.iter().map(|input| given[input.place]).collect()))
    }

    /// Checks that the fields have the shape that the expression was compiled for.
    pub(crate) fn check_fields<T>(
        &self,
        fields: &Binding<T>,
        shape_of: impl Fn(&T) -> Shape,
    ) -> Result<()> {
        for (name, given) in self.field_names().zip(fields.iter().map(shape_of)) {
            ensure!(
                given == self.shape,
                "`{name}` was compiled as {}, and given as {given}",
                self.shape
            );
        }
        Ok(())
    }
}

impl<T> Binding<T> {
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut()
    }

    pub fn map<'a, U>(&'a self, of: impl FnMut(&'a T) -> U) -> Binding<U> {
        Binding(self.0.iter().map(of).collect())
    }

    /// Every two fields, the earlier first.
    pub fn pairs(&self) -> impl Iterator<Item = [FieldId; 2]> {
        self.keys().flat_map(|b| self[..b].keys().map(move |a| [a, b]))
    }
}

impl<T> Binding<Option<T>> {
    /// `None` unless every field has its item.
    pub fn complete(self) -> Option<Binding<T>> {
        self.0.into_iter().collect::<Option<_>>().map(Binding)
    }
}

impl<T> Binding<Result<T>> {
    /// The first field's error, if any has one.
    pub fn transpose(self) -> Result<Binding<T>> {
        self.0.into_iter().collect::<Result<_>>().map(Binding)
    }
}

impl<T> Deref for Binding<T> {
    type Target = TiSlice<FieldId, T>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}
