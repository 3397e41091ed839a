//! A question's model, ready for its fields.

use super::Question;
use crate::Result;
use crate::error::ensure;
use crate::field::{Field, Region};
use crate::propagate::{Method, Model, Paper, Prediction, Refined, error_field};
use crate::qoi::{Binding, Direct, Guarantee};

/// Preparing the refined model visits every block, which only a list of regions repays.
const WORTH_PREPARING: usize = 16;

/// The QoI of the values, if there are any, and its predicted error.
pub(super) type Predicted = (Option<f64>, Prediction);

pub(super) struct Predictor<'a> {
    model: Ready<'a>,
    values: Option<Binding<&'a Field>>,
}

enum Ready<'a> {
    Paper(Box<Paper<'a>>, Direct<'a>, Box<Guarantee<'a>>),
    Refined(Box<Refined<'a>>),
}

impl<'a> Predictor<'a> {
    /// Sets the model up for this many regions, and refuses a question that it can answer for none.
    pub fn new(question: &'a Question, regions: usize) -> Result<Predictor<'a>> {
        let Question { expression, fields, pairs, method, .. } = question;
        let (metadata, values) = (
            fields.map(|stored| stored.metadata()),
            fields.map(|stored| stored.values()).complete(),
        );
        if question.model == Model::Paper {
            let paper = Box::new(Paper::bound(expression, &metadata)?.with_pairs(pairs));
            ensure!(*method == Method::ClosedForm, "only the `refined` model draws members");
            let guarantee = Box::new(Guarantee::bound(expression, &metadata)?);
            return Ok(Predictor {
                model: Ready::Paper(paper, Direct::new(expression), guarantee),
                values,
            });
        }
        ensure!(
            pairs.is_empty(),
            "only the `paper` model takes a pair; choose it, or leave the pair out"
        );
        let mut refined = Refined::bound(expression, &metadata)?;
        if *method == Method::Members {
            refined = refined.by_members();
            for (metadata, values) in
                metadata.iter().zip(values.iter().flat_map(|values| values.iter()))
            {
                error_field(metadata, values)?;
            }
        }
        if values.is_none() {
            refined.check_without_values()?;
            refined = if regions >= WORTH_PREPARING { refined.prepared() } else { refined };
        }
        Ok(Predictor { model: Ready::Refined(Box::new(refined)), values })
    }

    pub fn predict(&mut self, regions: &[Region]) -> Result<Vec<Result<Predicted>>> {
        let each = regions.iter();
        Ok(match (&mut self.model, &self.values) {
            (Ready::Paper(paper, direct, guarantee), Some(values)) => {
                let predict = |region| {
                    let (value, guaranteed) =
                        (direct.evaluate(values, region)?, guarantee.evaluate(values, region)?);
                    Ok((Some(value), paper.predict(region)?.limited(value, guaranteed)))
                };
                each.map(predict).collect()
            }
            (Ready::Paper(paper, ..), None) => {
                each.map(|region| Ok((None, paper.predict(region)?))).collect()
            }
            (Ready::Refined(refined), Some(values)) => {
                let all = refined.evaluate_all(values, regions)?.into_iter();
                all.map(|found| found.map(|(value, prediction)| (Some(value), prediction)))
                    .collect()
            }
            (Ready::Refined(refined), None) => {
                each.map(|region| Ok((None, refined.predict(region)?))).collect()
            }
        })
    }
}
