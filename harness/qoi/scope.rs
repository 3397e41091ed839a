//! The names that an expression may use.

use std::sync::Arc;

use typed_index_collections::TiVec;

use super::Net;
use super::index::Place;
use crate::field::{Coordinates, Field, Loaded, Shape, Stencil};
use crate::metadata::Metadata;

/// Fields, known weights and nets, by name.
///
/// [`super::Direct`] and the models take a slice with an item for each field, in the order in which they
/// were added here. Nothing else depends on that order.
#[derive(Clone, Default)]
pub struct Scope {
    pub(super) fields: TiVec<Place, Declared>,
    pub(super) weights: Vec<Weights>,
    pub(super) nets: Vec<(String, Arc<Net>)>,
    /// The cells that the region keeps, of every field that brackets do not place.
    pub(super) stencil: Option<Arc<Stencil>>,
}

#[derive(Clone)]
pub(super) struct Weights {
    pub name: String,
    pub values: Arc<Field>,
    pub coordinates: Option<Coordinates>,
}

#[derive(Clone)]
pub(super) struct Declared {
    pub name: String,
    pub shape: Shape,
    pub range: (f64, f64),
    pub is_masked: bool,
    pub coordinates: Option<Coordinates>,
}

impl Scope {
    /// Adds a field whose original is at hand.
    pub fn field(self, name: &str, original: &Field) -> Scope {
        self.declare(
            name,
            original.shape(),
            original.range().unwrap_or_default(),
            original.masked() > 0,
        )
    }

    /// Adds a field that is known by its metadata.
    pub fn profiled(self, name: &str, metadata: &Metadata) -> Scope {
        self.declare(name, metadata.shape(), metadata.range(), metadata.is_masked())
    }

    /// Gives the field that was added last its coordinates, for `T[lat=33.75]` and `area_mean(T)`.
    pub fn coordinates(mut self, coordinates: Option<&Coordinates>) -> Scope {
        if let Some(field) = self.fields.last_mut() {
            field.coordinates =
                coordinates.filter(|coordinates| coordinates.fits(field.shape)).cloned();
        }
        self
    }

    /// Adds weights, which are known exactly. They must broadcast to the fields or to the region.
    pub fn weights(mut self, name: &str, weights: Field) -> Scope {
        self.weights.push(Weights {
            name: name.to_owned(),
            values: Arc::new(weights),
            coordinates: None,
        });
        self
    }

    /// Adds weights from a file. If it names their axes, they align with the fields' by name and coordinate.
    pub fn loaded_weights(mut self, name: &str, weights: Loaded) -> Scope {
        let Loaded { field, coordinates, .. } = weights;
        let coordinates = coordinates.filter(|coordinates| coordinates.fits(field.shape()));
        self.weights.push(Weights { name: name.to_owned(), values: Arc::new(field), coordinates });
        self
    }

    pub(crate) fn within(self, stencil: Arc<Stencil>) -> Scope {
        Scope { stencil: Some(stencil), ..self }
    }

    /// Adds a net, which an expression calls as `name(field)`.
    pub fn net(mut self, name: &str, net: Net) -> Scope {
        self.nets.push((name.to_owned(), Arc::new(net)));
        self
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        let fields = self.fields.iter().map(|field| field.name.as_str());
        fields.chain(self.weights.iter().map(|weights| weights.name.as_str()))
    }

    pub(crate) fn declare(
        mut self,
        name: &str,
        shape: Shape,
        range: (f64, f64),
        is_masked: bool,
    ) -> Scope {
        self.fields.push(Declared {
            name: name.to_owned(),
            shape,
            range,
            is_masked,
            coordinates: None,
        });
        self
    }
}
