//! Laying weights, areas and stencils over the fields.

use std::sync::Arc;

use super::Parser;
use crate::Result;
use crate::error::{Within, ensure, invalid};
use crate::field::{Picks, Stencil};
use crate::qoi::index::Place;
use crate::qoi::lexer::Token;
use crate::qoi::scope::Weights;
use crate::qoi::{Binary, Node, Op};

impl Parser<'_> {
    /// Reads a field's cells. Those outside the brackets' stencil, or else the region's, are masked.
    pub(super) fn load(
        &mut self,
        field: Place,
        picks: Picks,
        own: Option<&Stencil>,
    ) -> Result<Node> {
        let scope = self.scope;
        let mut stencil = own;
        if let (None, Some(of_region)) = (own, scope.stencil.as_deref()) {
            let first = scope.fields[field].shape.first_axis();
            let fixed = of_region.axes().filter(|axis| picks.fixes(first + axis)).count();
            ensure!(
                fixed == 0 || fixed == of_region.axes().count(),
                "the region is not whole rows and columns, so brackets must fix all of the grid's axes or none"
            );
            stencil = (fixed == 0).then_some(of_region);
        }
        let view = self.view(field, picks);
        let load = self.graph.add(Op::Load(view));
        let Some(stencil) = stencil else { return Ok(load) };
        let kept = self.graph.load_weights(stencil.weights()?);
        Ok(self.graph.binary(Binary::Weigh, load, kept))
    }

    /// They align with the first field in the text that has coordinates, since all are paired by index.
    pub(super) fn named_weights(&mut self, weights: &Weights) -> Result<Node> {
        let of_fields = self.tokens.iter().find_map(|(token, _)| {
            let mut fields = self.scope.fields.iter();
            fields.find(|field| *token == Token::Name(&field.name))?.coordinates.as_ref()
        });
        let (subject, mut doubts) = (format!("the weights `{}`", weights.name), Vec::new());
        let aligned = match of_fields.zip(weights.coordinates.as_ref()) {
            Some((of_fields, own)) => {
                of_fields.aligned(&weights.values, own, &mut doubts).within(&subject)?
            }
            None => None,
        };
        self.warn(doubts.iter().map(|doubt| format!("{subject}: {doubt}")));
        Ok(self.graph.load_weights(aligned.map_or_else(|| weights.values.clone(), Arc::new)))
    }

    pub(super) fn area_weights(&mut self, argument: Node) -> Result<Node> {
        let coordinates = self
            .fields_under(argument)
            .find_map(|field| self.scope.fields[field].coordinates.as_ref());
        let coordinates = coordinates.ok_or_else(|| {
            invalid!(
                "`area_mean` needs a field with coordinates, such as one compressed from NetCDF"
            )
        })?;
        let (weights, doubts) = coordinates.area_weights()?;
        self.warn(doubts);
        Ok(self.graph.load_weights(Arc::new(weights)))
    }

    fn warn(&mut self, doubts: impl IntoIterator<Item = String>) {
        for doubt in doubts {
            if !self.graph.warnings.contains(&doubt) {
                self.graph.warnings.push(doubt);
            }
        }
    }
}
