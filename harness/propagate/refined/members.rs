//! Reading the error field by members: the expression is evaluated on each, and their spread is the answer.

use crate::Result;
use crate::error::invalid;
use crate::field::{Dtype, Field, Region};
use crate::metadata::{ErrorField, Metadata, Sampler, Spread};
use crate::propagate::{Prediction, Warnings};
use crate::qoi::{Binding, Direct, Expression};
use crate::support::stats;

/// Enough that an interval is only a tenth wider for their being few.
const MEMBERS: usize = 32;
/// Student's t with 31 degrees of freedom over the normal, at 95% and at 99.7%.
const STUDENT: [f64; 2] = [1.0406, 1.0852];
/// At 99.7%, members crowd an end if their mean is within two deviations of it.
const CROWDING: f64 = 1.5;
/// Fixed, so that a question always gets the same answer.
const SEED: u64 = 0;

/// The error field of these values, if their metadata has one.
pub(crate) fn error_field<'a>(metadata: &'a Metadata, values: &'a Field) -> Result<ErrorField<'a>> {
    metadata.error_field(values).ok_or_else(|| {
        invalid!("members need version 2 of the metadata, and this is version 1; run `topiq profile` on the original again")
    })
}

/// Each region's results on every member, or why one of them has none.
pub(super) fn evaluate(
    expression: &Expression,
    metadata: &Binding<&Metadata>,
    values: &Binding<&Field>,
    regions: &[Region],
) -> Result<Vec<Result<Vec<f64>>>> {
    // In a smooth QoI the steps of a packed original average out.
    let feels_steps = expression.needs_members() || expression.rough_operator().is_some();
    let mut samplers: Vec<Sampler> = Vec::new();
    for (field, metadata) in metadata.iter_enumerated() {
        let own = regions.iter().flat_map(|region| expression.cells_of(field, region));
        let errors = error_field(metadata, values[field])?;
        samplers.push(if feels_steps { errors.stepped_sampler(own) } else { errors.sampler(own) }?);
    }
    // Single precision would round away errors of about its own step.
    let mut members =
        values.map(|field| Field::scratch(field.shape(), field.framed().frame, Dtype::F64));
    let mut results: Vec<Result<Vec<f64>>> =
        regions.iter().map(|_| Ok(Vec::with_capacity(MEMBERS))).collect();
    let mut direct = Direct::new(expression);
    for number in 0..MEMBERS as u64 {
        for (sampler, member) in samplers.iter().zip(members.iter_mut()) {
            sampler.draw(SEED, number, member);
        }
        let fields = members.map(|member| member);
        for (region, result) in regions.iter().zip(&mut results) {
            if let Ok(found) = result {
                match direct.evaluate(&fields, region) {
                    Ok(value) => found.push(value),
                    Err(error) => *result = Err(invalid!("for some plausible originals, {error}")),
                }
            }
        }
    }
    Ok(results)
}

/// Student's prediction interval for one more member, which the original is like, with the fields' own tails.
pub(super) fn prediction(
    (value, guaranteed): (f64, [f64; 2]),
    results: &[f64],
    metadata: &Binding<&Metadata>,
    warnings: Warnings,
) -> Result<Prediction> {
    let errors: Vec<f64> = results.iter().map(|result| value - result).collect();
    let (count, bias) = (errors.len() as f64, stats::mean(&errors));
    let deviation = (stats::variance(&errors) * (count + 1.0) / (count - 1.0)).sqrt();
    let tails = metadata
        .iter()
        .filter_map(|metadata| Some(metadata.error_model()?.calibration.tails_of_few()));
    let tails = tails.fold(Spread::normal(1.0), |widest, tails| widest.zip(tails, f64::max));
    let student = Spread { deviation: 1.0, below: STUDENT, above: STUDENT };
    let mut spread = tails.zip(student, |a, b| a * b).times(deviation);
    // Members that crowd one end of the guarantee, as a minimum near zero does, are skewed, and a few say
    // little of the other tail. The nearer they are, the lower the confidence that takes in all of it.
    let offsets = guaranteed.map(|end| value - end - bias);
    let room = (offsets[0].abs().min(offsets[1].abs()) - f64::EPSILON * value.abs()).max(0.0);
    let score = if room == 0.0 { 0.0 } else { CROWDING * room / deviation };
    for offset in offsets.into_iter().filter(|offset| offset.is_finite()) {
        spread = spread.including(offset, score);
    }
    Ok(Prediction::spread(bias, spread, warnings)?.limited(value, guaranteed))
}
