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
    /// The error from the blocks alone, and beside it the value and the guarantee.
    Blocks(Blocks<'a>, Direct<'a>, Box<Guarantee<'a>>),
    Refined(Box<Refined<'a>>),
    /// Each region has its own excerpts, and so its own model.
    Chunks(&'a Question<'a>),
}

enum Blocks<'a> {
    Paper(Box<Paper<'a>>),
    Refined(Box<Refined<'a>>),
}

impl Blocks<'_> {
    fn predict(&mut self, region: &Region) -> Result<Prediction> {
        match self {
            Blocks::Paper(paper) => paper.predict(region),
            Blocks::Refined(refined) => refined.predict(region),
        }
    }
}

impl<'a> Predictor<'a> {
    /// Sets the model up for this many regions, and refuses a question that it can answer for none.
    pub fn new(question: &'a Question, regions: usize) -> Result<Predictor<'a>> {
        let ready = match question.model {
            Model::Paper => Predictor::by_blocks(question)?,
            Model::Refined => Predictor::refined(question, regions)?,
        };
        Ok(if question.is_in_chunks() {
            Predictor { model: Ready::Chunks(question), ..ready }
        } else {
            ready
        })
    }

    /// One whose model does not look at the values, which may then stay in their chunks.
    pub fn by_blocks(question: &'a Question) -> Result<Predictor<'a>> {
        let Question { expression, fields, pairs, method, .. } = question;
        let metadata = fields.map(|stored| stored.metadata());
        let blocks = match question.model {
            Model::Paper => {
                Blocks::Paper(Paper::bound(expression, &metadata)?.with_pairs(pairs).into())
            }
            Model::Refined => Blocks::Refined(Refined::bound(expression, &metadata)?.into()),
        };
        ensure!(*method == Method::ClosedForm, "only the `refined` model draws members");
        let guarantee = Box::new(Guarantee::bound(expression, &metadata)?);
        Ok(Predictor {
            model: Ready::Blocks(blocks, Direct::new(expression), guarantee),
            values: fields.map(|stored| stored.field()).complete(),
        })
    }

    fn refined(question: &'a Question, regions: usize) -> Result<Predictor<'a>> {
        let Question { expression, fields, pairs, method, .. } = question;
        let (metadata, values) = (
            fields.map(|stored| stored.metadata()),
            fields.map(|stored| stored.field()).complete(),
        );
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
            (Ready::Chunks(question), _) => {
                each.map(|region| question.predict_in_chunks(region)).collect()
            }
            (Ready::Blocks(blocks, direct, guarantee), Some(values)) => {
                let predict = |region| {
                    let (value, guaranteed) =
                        (direct.evaluate(values, region)?, guarantee.evaluate(values, region)?);
                    Ok((Some(value), blocks.predict(region)?.limited(value, guaranteed)))
                };
                each.map(predict).collect()
            }
            (Ready::Blocks(blocks, ..), None) => {
                each.map(|region| Ok((None, blocks.predict(region)?))).collect()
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
