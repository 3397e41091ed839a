//! Answering a question for regions.

use super::predictor::{Predicted, Predictor};
use super::{Answer, CellsUsed, Question};
use crate::Result;
use crate::field::Region;
use crate::propagate::Method;

impl Question<'_> {
    /// Answers for a region such as `0:10,20:44` or `month=7, lat=30:40`; `:` is the whole field.
    pub fn ask(&self, region: &str) -> Result<Answer> {
        self.answer(&self.region(region)?)
    }

    /// Answers for one region.
    pub fn answer(&self, region: &Region) -> Result<Answer> {
        let Some(within) = self.within(region)? else {
            let predicted =
                Predictor::new(self, 1)?.predict(std::slice::from_ref(region))?.swap_remove(0);
            return self.in_full(region, predicted?, &self.warnings());
        };
        let mut answer = within.answer(&region.without_stencil())?;
        for words in answer.cells.iter_mut().filter_map(|cells| cells.coordinates.as_mut()) {
            words.push_str(", as far as the region's latitudes and longitudes reach");
        }
        Ok(answer)
    }

    /// Each region's answer, or its own error. For many regions this is faster than [`Question::answer`].
    pub fn answers(&self, regions: &[Region]) -> Result<impl Iterator<Item = Result<Answer>>> {
        let (mut predictor, warnings) = (Predictor::new(self, regions.len())?, self.warnings());
        // Members are drawn once for all regions, and other answers are passed on as they come.
        let at_once = if self.method == Method::Members { usize::MAX } else { 1 };
        Ok(regions.chunks(at_once).flat_map(move |regions| {
            let plain: Vec<Region> =
                regions.iter().filter(|region| region.stencil().is_none()).cloned().collect();
            let mut predicted = predictor.predict(&plain).map(Vec::into_iter);
            let answer = |region: &Region| match (region.stencil(), &mut predicted) {
                (None, Ok(all)) => {
                    self.in_full(region, all.next().expect("each has its own")?, &warnings)
                }
                _ => self.answer(region),
            };
            regions.iter().map(answer).collect::<Vec<_>>()
        }))
    }

    fn in_full(
        &self,
        region: &Region,
        (value, prediction): Predicted,
        warnings: &[String],
    ) -> Result<Answer> {
        let own = prediction.warnings.iter().map(|warning| warning.to_string());
        Ok(Answer {
            region: region.to_string(),
            model: self.model,
            bias: prediction.bias,
            sigma: prediction.sigma,
            value,
            interval: value.map(|value| prediction.interval(value, self.confidence)).transpose()?,
            guaranteed: prediction.guaranteed(),
            error_interval: prediction.error_interval(self.confidence)?,
            confidence: self.confidence,
            method: self.method,
            warnings: own
                .chain(self.expression.uneven_steps(region, self.coordinates()))
                .chain(warnings.iter().cloned())
                .collect(),
            cells: self.cells_used(region),
        })
    }

    fn cells_used(&self, region: &Region) -> Vec<CellsUsed> {
        let used = self.expression.cells_used(region).into_iter().map(|(name, cells)| {
            let coordinates = self.located().find(|(known, _)| *known == name).unzip().1;
            CellsUsed {
                field: name.to_owned(),
                indices: cells.to_string(),
                coordinates: coordinates.map(|coordinates| coordinates.describe(&cells)),
                units: coordinates.and_then(|coordinates| coordinates.units.clone()),
            }
        });
        used.collect()
    }
}
