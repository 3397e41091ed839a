//! The closed form of the error field: a QoI's distribution, given the decompressed values.
//!
//! The tape is run on [`affine`] values, by each operator's [`rules`]. Each [`pass`] runs a [`chunk`] of cells at a time, and
//! its [`tally`] leaves its sums' gradients by every original among the [`sources`]. So a cell that is read twice, or beside its neighbour, counts as it should.

mod affine;
mod chunk;
mod column;
mod fit;
mod gradient;
mod lines;
mod pass;
mod remainder;
mod rules;
mod sources;
mod tally;

use std::array::from_fn;

use crate::field::{Field, Ranges, Region};
use crate::metadata::{Metadata, Spread};
use crate::propagate::Prediction;
use crate::qoi::{Binding, Expression, FieldId, Net, Op, Origin, SizedNet, Step, ViewId, Windows};
use crate::support::machine;
use crate::{Error, Result};
use affine::Affine;
use column::Column;
use sources::{Case, Errors, Source, Sources};

/// An expression on one region of its fields' values.
pub(super) struct Placed<'a> {
    pub expression: &'a Expression,
    pub windows: &'a Windows<'a>,
    pub metadata: &'a Binding<&'a Metadata>,
    pub values: &'a Binding<&'a Field>,
    /// The pairs of fields, the lower first, whose errors are clearly related, with their correlation.
    pub related: &'a [([FieldId; 2], f64)],
}

impl<'a> Placed<'a> {
    /// `value` is the decompressed data's QoI. Every field's metadata must have an error model.
    pub fn predict(&self, value: f64, nets: &mut [SizedNet]) -> Result<Prediction> {
        let mut sources = Sources::new(self.errors()?, self.correlations());
        let result = self.run(nets, &mut sources)?;
        let (mut mean, mut spread, warnings) =
            (result.mean.at(0), sources.spread(&result), sources.warnings);
        // Errors in a patch of zeros cancel in a plain sum, and the patch then makes no difference.
        if sources.all.iter().any(|source| !source.noise.is_empty()) {
            sources
                .errors
                .iter_mut()
                .for_each(|errors| errors.zeros = errors.field.zeros(&errors.support));
        }
        let has_zeros = sources.errors.iter().any(|errors| errors.zeros.is_some());
        let flat =
            sources.errors.iter().filter_map(|errors| Some(errors.flat?.score)).reduce(f64::max);
        let mut mean_if = |case: Case| {
            sources.case = case;
            Ok::<_, Error>(
                Some(self.run(nets, &mut sources)?.mean.at(0)).filter(|mean| mean.is_finite()),
            )
        };
        if has_zeros && let Some(other) = mean_if(Case::Zeros)? {
            // Which cells are zero is a guess, so each of the two means is left one deviation away.
            let half = 0.5 * (other - mean);
            (mean, spread) = (mean + half, spread.plus(Spread::normal(half.abs())));
        }
        if let Some(score) = flat
            && let Some(other) = mean_if(Case::Flat)?
        {
            spread = spread.including(other - mean, score);
        }
        Prediction::spread(value - mean, spread.times(-1.0), warnings)
    }

    fn run(&self, nets: &mut [SizedNet], sources: &mut Sources) -> Result<Affine> {
        let mut nodes = self.expression.for_nodes(Affine::default());
        for step in &self.expression.steps {
            match *step {
                Step::Pass(ref pass) => pass::run(pass, self, sources, &mut nodes)?,
                Step::Scalar(node) => {
                    nodes[node] = match self.expression.ops[node] {
                        Op::Constant(number) => Affine::exact(Column::same(number.0, 1)),
                        Op::Net { net, view, .. } => {
                            let net = nets[net].sized(self.windows.of_view(view).cells())?;
                            self.net(net, view, sources)
                        }
                        op => rules::apply(op, &nodes, sources),
                    }
                }
            }
        }
        Ok(nodes.pop().expect("the last node is the result"))
    }

    /// The fields, of which one file under two names is one.
    fn distinct_fields(&self) -> impl Iterator<Item = FieldId> {
        let is_first = |&field: &FieldId| {
            self.metadata[..field].keys().all(|earlier| !self.are_one(earlier, field))
        };
        self.metadata.keys().filter(is_first)
    }

    fn are_one(&self, a: FieldId, b: FieldId) -> bool {
        self.metadata[a].identity() == self.metadata[b].identity()
    }

    /// Which of [`Placed::errors`] a view reads.
    fn errors_of(&self, view: ViewId) -> Option<usize> {
        let Origin::Field(field) = self.expression.views[view].origin else { return None };
        self.distinct_fields().position(|other| self.are_one(field, other))
    }

    fn errors(&self) -> Result<Vec<Errors<'a>>> {
        /// A cell's 17 bytes in its brick and again in the support, and the working arrays.
        const BYTES_PER_CELL: usize = 80;
        let views: Vec<ViewId> =
            self.expression.passes().flat_map(|pass| &pass.views).copied().collect();
        let sums: usize = self.expression.passes().map(|pass| pass.sums.len()).sum();
        let errors = |(number, field): (usize, FieldId)| {
            let own = || views.iter().filter(|&&view| self.errors_of(view) == Some(number));
            let ranges: [Ranges; 4] =
                from_fn(|axis| union(own().map(|&view| self.windows.of_view(view)), axis));
            let cells = ranges.iter().map(|ranges| ranges.iter().map(|r| r.len()).sum::<usize>());
            let bytes = BYTES_PER_CELL + sums * size_of::<f64>();
            machine::check_fits_in_memory(cells.product::<usize>() as u128 * bytes as u128)?;
            let field =
                self.metadata[field].error_field(self.values[field]).expect("it has a model");
            let support = field.support(&ranges);
            Ok(Errors { flat: field.flat(&support), zeros: None, support, field })
        };
        self.distinct_fields().enumerate().map(errors).collect()
    }

    /// [`Placed::related`], by place in [`Placed::errors`].
    fn correlations(&self) -> Vec<([usize; 2], f64)> {
        let place = |field: FieldId| self.distinct_fields().position(|other| other == field);
        self.related
            .iter()
            .filter_map(|&([a, b], found)| Some(([place(a)?, place(b)?], found)))
            .collect()
    }

    /// A net is linearised at the expected originals. Its inputs are many, and each moves it little.
    fn net(&self, net: &Net, view: ViewId, sources: &mut Sources) -> Affine {
        let (window, layer) = (self.windows.of_view(view), &net.layers[0]);
        let errors = self.errors_of(view).expect("a net reads a field");
        let support = &sources.errors[errors].support;
        let positions: Vec<usize> = window
            .cuboids()
            .flat_map(|part| support.positions(&part).iter().collect::<Vec<_>>())
            .collect();
        let shift =
            |&at: &usize| net.input_scale * f64::from(support.cells.means[at]) * support.scale;
        let shifts: Vec<f64> = positions.iter().map(shift).collect();
        let mut signals = net.first_layer(self.values[self.expression.field_of(view)], window);
        (0..signals.len()).for_each(|unit| signals[unit] -= layer.apply(unit, 0, &shifts));
        let (mean, by_unit) = net.finish(signals);

        let mut gradient = vec![0.0; support.cells.len()];
        for (&at, slope) in positions.iter().zip(layer.by_inputs(&by_unit)) {
            gradient[at] += net.input_scale * slope;
        }
        let mut gradients = vec![Default::default(); sources.errors.len()];
        gradients[errors] = gradient.into();
        sources.all.push(Source { gradients, ..Source::default() });
        Affine::input(Column::same(mean, 1), sources.all.len() - 1)
    }
}

/// The indices that any of the regions has on one axis, in order. With no region, it is one index.
fn union<'r>(regions: impl Iterator<Item = &'r Region>, axis: usize) -> Ranges {
    let mut ranges: Ranges = regions.flat_map(|region| region.ranges(axis)).collect();
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let joins = next.start <= kept.end;
        kept.end = if joins { kept.end.max(next.end) } else { kept.end };
        joins
    });
    ranges.extend(ranges.is_empty().then_some(0..1));
    ranges
}
