//! Every block's response, tabulated so that a prediction is a weighted sum over the region's rim.
//!
//! With `f` the covered share of a block's valid cells, each quantity is multiplied by `f`, by `f²`, or by their
//! difference, and a [`BlockTable`] yields both sums at once.

use super::ledger::Ledger;
use super::link::Link;
use super::response::{Response, Unknowns};
use super::sampled::{Known, Sampler};
use crate::field::Cuboid;
use crate::metadata::{
    BlockTable, Extent, Footprints, LANES, Lanes, Metadata, Rim, Weights, uncovered,
};
use crate::propagate::Warning;
use crate::qoi::{
    Binding, ByRegister, Expression, FieldId, Kernel, Origin, Pass, Register, ViewId,
};
use crate::{Error, Result};

pub(super) struct Prepared<'a> {
    pass: &'a Pass,
    /// The metadata of each of the pass's views.
    views: ByRegister<&'a Metadata>,
    fields: ByRegister<FieldId>,
    links: Vec<Link>,
    footprints: Footprints<'a>,
    /// A block's row is each sum's value, bias and four [`Unknowns`]; then for each pair of sums the term in
    /// `f²`, each view's [`Rim`] and each link's terms; then, if anywhere present, the noise of each pair, a
    /// mark of risk, each view's flat cells, and all cells.
    tables: Vec<BlockTable>,
    has_extras: bool,
    /// Under a mask, where a row has its block's valid cells.
    count_lane: Option<usize>,
    /// For each view with a ripple, its metadata and each sum's amplitude.
    ripples: Vec<(&'a Metadata, BlockTable)>,
    by_share: Vec<Lanes>,
    by_square: Vec<Lanes>,
    /// Of each view, for the region at hand.
    weights: ByRegister<Weights>,
}

impl<'a> Prepared<'a> {
    /// `None` for an expression that needs the general path.
    pub fn new(
        expression: &Expression,
        kernel: &mut Kernel<'a>,
        metadata: &Binding<&'a Metadata>,
    ) -> Option<Prepared<'a>> {
        let pass = kernel.pass;
        let field = |&view: &ViewId| match expression.views[view].origin {
            Origin::Field(field) => Some(metadata[field])
                .filter(|metadata| metadata.is_masked() == expression.views[view].is_masked),
            Origin::Weights(_) => None,
        };
        let views: ByRegister<&Metadata> = pass.views.iter().map(field).collect::<Option<_>>()?;
        let first = *views.first()?;
        let grid = first.grid();
        let is_distinct = |view: Register| {
            views[..view].iter().all(|earlier| earlier.fingerprint() != views[view].fingerprint())
        };
        let is_plain = expression.domains[pass.domain].windows.len() == 1
            && (1..=LANES).contains(&pass.sums.len())
            && views.iter().all(|metadata| metadata.is_masked_like(first))
            && pass.scalars.iter().all(|&node| expression.is_constant(node))
            && views.keys().all(|view| views[view].grid() == grid && is_distinct(view));
        if !is_plain {
            return None;
        }
        let (links, mut sampler) = (Link::all(expression, pass, metadata), Sampler::default());
        let mut amplitudes = ByRegister::from(vec![vec![[0.0; LANES]; grid.len()]; views.len()]);
        let rows = grid.cuboids().enumerate().map(|(number, cuboid)| {
            let known: ByRegister<Known> =
                views.iter().map(|metadata| Known::Block(metadata, cuboid.start)).collect();
            let cells = first.blocks()[number].cells;
            let response = match cells {
                0.0 => Response::new(pass.sums.len(), 0),
                _ => sampler.respond(kernel, &known, &[]),
            };
            for view in &response.views {
                let block = &views[view.register].blocks()[number];
                let lanes = amplitudes[view.register][number].iter_mut().zip(&view.gradients);
                lanes.for_each(|(lane, &gradient)| *lane = cells * block.rippling(gradient));
            }
            row(pass, &known, &links, &response, cells)
        });
        let mut rows: Vec<Vec<f64>> = rows.collect();
        let rippled = views
            .iter()
            .copied()
            .zip(amplitudes)
            .filter(|(metadata, _)| metadata.ripple().is_present());
        let ripples = rippled
            .map(|(metadata, amplitudes)| (metadata, BlockTable::new(grid, amplitudes.into_iter())))
            .collect();
        // One undefined block would spoil the running totals of its whole line.
        if !rows.iter().flatten().all(|entry| entry.is_finite()) {
            return None;
        }
        let plain_width = rows[0].len() - pairs(pass).count() - 1 - views.len();
        let count_lane = first.is_masked().then(|| rows[0].len());
        let has_extras = count_lane.is_some()
            || rows.iter().any(|row| row[plain_width..].iter().any(|&entry| entry != 0.0));
        for (row, block) in rows.iter_mut().zip(first.blocks()) {
            if has_extras { row.push(block.cells) } else { row.truncate(plain_width) }
        }
        let groups = rows[0].len().div_ceil(LANES);
        rows.iter_mut().for_each(|row| row.resize(groups * LANES, 0.0));
        let tables = (0..groups)
            .map(|group| BlockTable::new(grid, rows.iter().map(|row| row.as_chunks().0[group])))
            .collect();
        let (totals, weights) =
            (vec![[0.0; LANES]; groups], vec![Weights::default(); views.len()].into());
        Some(Prepared {
            pass,
            fields: pass.views.iter().map(|&view| expression.field_of(view)).collect(),
            views,
            links,
            footprints: Footprints::new(first, first.exact_mask().map(|mask| &**mask)),
            tables,
            has_extras,
            count_lane,
            ripples,
            by_share: totals.clone(),
            by_square: totals,
            weights,
        })
    }

    #[inline]
    pub fn run(&mut self, cuboid: &Cuboid, ledger: &mut Ledger) -> Result<()> {
        let footprint = self.footprints.of(cuboid);
        for ((table, by_share), by_square) in
            self.tables.iter().zip(&mut self.by_share).zip(&mut self.by_square)
        {
            [*by_share, *by_square] = footprint.sum(table);
        }
        for (weights, metadata) in self.weights.iter_mut().zip(&self.views) {
            *weights = metadata.ladder().weights(cuboid.extents());
        }
        let coherence = self.weights.iter().fold(0.0, |most, weights| weights.coherence.max(most));
        let (by_share, by_square) = (self.by_share.as_flattened(), self.by_square.as_flattened());
        let count = match self.count_lane {
            Some(at) if self.views.raw[0].exact_mask().is_some() => {
                (by_share[at] + 0.5) as i64 as f64
            }
            Some(at) => by_share[at],
            None => cuboid.cells() as f64,
        };
        if count == 0.0 {
            return Err(Error::NoValidCell);
        }
        let mut ripples = [0.0; LANES];
        for (metadata, table) in &self.ripples {
            let parts = footprint.ripple(metadata.ripple(), table);
            ripples.iter_mut().zip(parts).for_each(|(total, part)| *total += part);
        }
        let mut at = 0;
        for (&(_, node), ripple) in self.pass.sums.iter().zip(ripples) {
            let uncovered = |lane: usize| uncovered(by_share[at + lane], by_square[at + lane]);
            let unknowns = Unknowns {
                value_over_rims: uncovered(2),
                value_squares: by_square[at + 3],
                bias_deviation: by_share[at + 4],
                bias_over_rims: uncovered(5),
            };
            let [value_deviation, bias_variance] = unknowns.resolve(coherence);
            ledger.open(node, by_share[at], by_share[at + 1] + ripple, value_deviation);
            ledger.add_covariance(node, node, bias_variance);
            at += 6;
        }
        let add = |ledger: &mut Ledger, (a, b): (usize, usize), covariance: f64| {
            let (first, second) = (self.pass.sums[a].1, self.pass.sums[b].1);
            ledger.add_covariance(first, second, covariance);
            if a != b {
                ledger.add_covariance(second, first, covariance);
            }
        };
        for (a, b) in pairs(self.pass) {
            let mut covariance = by_square[at];
            at += 1;
            for (&field, weights) in self.fields.iter().zip(&self.weights) {
                let rim = Rim::of_region(&by_share[at..], &by_square[at..]).weighted(weights.rim);
                if a == b {
                    let extent = Extent { cells: count, coherence: weights.coherence };
                    ledger.note_rim(self.pass.sums[a].1, field, rim, extent);
                }
                (covariance, at) = (covariance + rim.total(), at + Rim::LANES);
            }
            for weight in self.links.iter().flat_map(|link| link.weights(&self.weights)) {
                (covariance, at) =
                    (covariance + weight * uncovered(by_share[at], by_square[at]), at + 1);
            }
            add(ledger, (a, b), covariance);
        }
        if self.has_extras {
            for pair in pairs(self.pass) {
                add(ledger, pair, by_share[at]);
                at += 1;
            }
            ledger.warnings.add_if(by_share[at] > 0.0, Warning::NearZero);
            let cells = at + 1 + self.views.len();
            by_share[at + 1..cells]
                .iter()
                .for_each(|&flat| ledger.note_flats(flat, by_square[cells]));
        }
        if let Some(node) = self.pass.count {
            ledger.values[node] = count;
        }
        Ok(())
    }
}

#[inline]
fn pairs(pass: &Pass) -> impl Iterator<Item = (usize, usize)> + use<> {
    (0..pass.sums.len()).flat_map(|a| (0..a + 1).map(move |b| (a, b)))
}

fn row(
    pass: &Pass,
    known: &ByRegister<Known>,
    links: &[Link],
    response: &Response,
    cells: f64,
) -> Vec<f64> {
    let mut row = Vec::new();
    for sum in 0..pass.sums.len() {
        row.extend([
            cells * response.values[sum],
            cells * response.biases[sum],
            cells * response.value_deviations[sum],
            (cells * response.value_deviations[sum]).powi(2),
            cells * response.bias_deviations[sum],
            cells * response.bias_scatters[sum],
        ]);
    }
    for (a, b) in pairs(pass) {
        let start = row.len();
        row.resize(start + 1 + Rim::LANES * known.len(), 0.0);
        for (view, block) in
            response.views.iter().filter_map(|view| Some((view, known[view.register].block()?)))
        {
            let (rim, whole) = view.covariance(block, a, b);
            row[start] += cells * cells * whole;
            row[start + 1 + Rim::LANES * usize::from(view.register)..][..Rim::LANES]
                .copy_from_slice(&rim.map(|term| cells * term).lanes());
        }
        for link in links {
            row.extend(link.terms(&response.views, known, a, b).map(|term| cells * term));
        }
    }
    row.extend(pairs(pass).map(|(a, b)| cells * response.noise[a * pass.sums.len() + b]));
    row.push(f64::from(response.warnings.contains(Warning::NearZero)));
    row.extend(
        known.iter().map(|known| known.block().map_or(0.0, |block| cells * block.flat_share)),
    );
    row
}
