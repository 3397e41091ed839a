//! Questions about fields in chunks, which are answered from excerpts of them.

use super::predictor::{Predicted, Predictor};
use super::{Question, Stored};
use crate::Result;
use crate::field::{Cuboid, Region};
use crate::propagate::{Method, Model};

/// The cells of an excerpt that a question should keep to. With their error field, each takes 24 to 100 bytes.
pub(super) const MOST_CELLS: usize = 1 << 22;

impl Question<'_> {
    /// Whether every field has its values, and some are on disk.
    pub(super) fn is_in_chunks(&self) -> bool {
        self.fields.iter().all(|stored| stored.field().is_some())
            && self.fields.iter().any(|stored| stored.chunks().is_some())
    }

    /// Each field, with what the expression reads of it for a region.
    fn reads(&self, region: &Region) -> impl Iterator<Item = (&Stored, Vec<Region>)> {
        let fields = self.fields.iter_enumerated();
        fields.map(|(field, &stored)| (stored, self.expression.cells_of(field, region)))
    }

    /// About how many cells the excerpts for a region hold.
    pub(super) fn excerpt_cells(&self, region: &Region) -> usize {
        let of_field = |(stored, regions): (&Stored, Vec<Region>)| {
            let boxes = || regions.iter().flat_map(Region::boxes);
            let reach = |cuboid: Cuboid| stored.metadata().reach(&cuboid).cells();
            boxes().map(reach).sum::<usize>().min(boxes().reduce(Cuboid::hull).map_or(0, reach))
        };
        self.reads(region).filter(|(stored, _)| stored.chunks().is_some()).map(of_field).sum()
    }

    /// Whether a region's value is better added up chunk by chunk, and its error told from the blocks alone.
    /// Over so many whole blocks, the values add little to a smooth question.
    pub(super) fn streams(&self, region: &Region) -> bool {
        let expression = &self.expression;
        let is_smooth = || {
            self.method == Method::ClosedForm
                && expression.rough_operator().is_none()
                && !expression.joins_neighbours(|field| self.fields[field].metadata().identity())
                && self.fields.iter().all(|stored| !stored.metadata().has_grown())
        };
        expression.nets.is_empty()
            && self.excerpt_cells(region) > MOST_CELLS
            && (self.model == Model::Paper || is_smooth())
    }

    /// Runs `work` on this question about excerpts for a region.
    pub(super) fn on_excerpts<T>(
        &self,
        region: &Region,
        work: impl FnOnce(&Question) -> Result<T>,
    ) -> Result<T> {
        // One file under two names must have one excerpt, since its errors are then one source.
        let all: Vec<(&Stored, Vec<Region>)> = self.reads(region).collect();
        let excerpts = self.fields.map(|stored| {
            let same = all
                .iter()
                .filter(|(other, _)| other.metadata().identity() == stored.metadata().identity());
            let regions: Vec<Region> = same.flat_map(|(_, regions)| regions.clone()).collect();
            Ok((*stored, stored.excerpt(&regions)?))
        });
        let excerpts = excerpts.transpose()?;
        work(&self.of(excerpts.map(|(whole, excerpt)| excerpt.as_ref().unwrap_or(whole))))
    }

    pub(super) fn predict_in_chunks(&self, region: &Region) -> Result<Predicted> {
        self.expression.check_region(region)?;
        let regions = std::slice::from_ref(region);
        if self.streams(region) {
            let predict = |question: &Question| {
                Predictor::by_blocks(question)?.predict(regions)?.swap_remove(0)
            };
            // Only reading the chunks shows whether the guarantee must be wider.
            let (predicted, widened) =
                (predict(self)?, self.fields.map(|&own| (own, own.widened())));
            return match widened.iter().any(|(_, wider)| wider.is_some()) {
                true => {
                    predict(&self.of(widened.map(|(own, wider)| wider.as_ref().unwrap_or(own))))
                }
                false => Ok(predicted),
            };
        }
        self.on_excerpts(region, |question| {
            Predictor::new(question, 1)?.predict(regions)?.swap_remove(0)
        })
    }
}
