//! Every block's response, tabulated so that a prediction is a weighted sum over the region's rim.
//!
//! With `f` the covered share of a block's valid cells, each quantity is multiplied by `f`, by `f²`, or by their
//! difference, and a [`BlockTable`] yields both sums at once. With weights each tile has a row of its own,
//! and [`WeightedRows`] yields them.

use super::ledger::Ledger;
use super::link::Link;
use super::response::{Response, Unknowns};
use super::sampled::{Known, Sampler};
use super::weighted_rows::{WeightedRows, polynomial};
use super::weighting::Weighting;
use crate::field::{Cuboid, Index};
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
    views: Vec<View<'a>>,
    links: Vec<Link>,
    footprints: Footprints<'a>,
    /// A block's row is each sum's value, bias and four [`Unknowns`]; then for each pair of sums the term in
    /// `f²`, each view's [`Rim`] and each link's terms; then, if anywhere present, the noise of each pair, a
    /// mark of risk, each view's flat cells, and all cells.
    rows: Rows<'a>,
    has_extras: bool,
    /// Under a mask, where a row has its block's valid cells.
    count_lane: Option<usize>,
    is_count_estimated: bool,
    /// For each view with a ripple, its metadata and each sum's amplitude.
    ripples: Vec<(&'a Metadata, BlockTable)>,
    by_share: Vec<Lanes>,
    by_square: Vec<Lanes>,
    /// Of each view, for boxes of these extents. The regions of a list often share theirs.
    ladders: ByRegister<Weights>,
    extents: Index,
}

/// A view of a field.
struct View<'a> {
    register: Register,
    field: FieldId,
    metadata: &'a Metadata,
}

enum Rows<'a> {
    Plain(Vec<BlockTable>),
    Weighted(Box<WeightedRows<'a>>),
}

impl<'a> Prepared<'a> {
    /// `None` for an expression that needs the general path.
    pub fn new(
        expression: &'a Expression,
        kernel: &mut Kernel<'a>,
        metadata: &Binding<&'a Metadata>,
    ) -> Option<Prepared<'a>> {
        let (pass, domain) = (kernel.pass, &expression.domains[kernel.pass.domain]);
        let view = |(register, &view): (Register, &ViewId)| match expression.views[view].origin {
            Origin::Field(field) => Some(View { register, field, metadata: metadata[field] }),
            Origin::Weights(_) => None,
        };
        let views: Vec<View> = pass.views.iter_enumerated().filter_map(view).collect();
        let (first, mut weighting) = (views.first()?.metadata, Weighting::of(expression, pass));
        let (grid, mask) = (first.grid(), first.exact_mask().map(|mask| &**mask));
        weighting.iter_mut().for_each(|weighting| weighting.weights.mask = mask);
        let is_like_first = |(at, View { register, metadata, .. }): (usize, &View)| {
            metadata.grid() == grid
                && metadata.is_masked_like(first)
                && metadata.is_masked() == expression.views[pass.views[*register]].is_masked
                && views[..at]
                    .iter()
                    .all(|view| view.metadata.fingerprint() != metadata.fingerprint())
        };
        let is_plain = domain.windows.len() == 1
            && (1..=LANES).contains(&pass.sums.len())
            && pass.scalars.iter().all(|&node| expression.is_constant(node))
            && views.iter().enumerate().all(is_like_first)
            && match &weighting {
                Some(weighting) => weighting.weights.table_shape().is_some(),
                None => views.len() == pass.views.len(),
            };
        if !is_plain {
            return None;
        }
        let (links, mut sampler) = (Link::all(expression, pass, metadata), Sampler::default());
        let mut known: ByRegister<Known> = pass.views.iter().map(|_| Weighting::UNIT).collect();
        let mut amplitudes = vec![vec![[0.0; LANES]; grid.len()]; views.len()];
        let mut rows: Vec<Vec<f64>> = Vec::new();
        for (number, cuboid) in grid.cuboids().enumerate() {
            for view in &views {
                known[view.register] = Known::Block(view.metadata, cuboid.start);
            }
            let cells = first.blocks()[number].cells;
            let response = match cells {
                0.0 => Response::new(pass.sums.len(), 0),
                _ => sampler.respond(kernel, &known, &[]),
            };
            for (view, amplitudes) in views.iter().zip(&mut amplitudes) {
                let block = &view.metadata.blocks()[number];
                let gradients =
                    response.view(view.register).into_iter().flat_map(|to| &to.gradients);
                let lanes = amplitudes[number].iter_mut().zip(gradients);
                lanes.for_each(|(lane, &gradient)| *lane = cells * block.rippling(gradient));
            }
            let row = |response: &Response| row(pass, &known, &links, response, cells);
            let Some(weighting) = &weighting else {
                rows.push(row(&response));
                continue;
            };
            let whiteness = weighting.whiteness(&cuboid);
            rows.extend(polynomial(|factors| {
                let mut response = response.clone();
                weighting.apply(&mut response, &known, factors, whiteness);
                row(&response)
            }));
        }
        let ripples = views
            .iter()
            .zip(amplitudes)
            .filter(|(view, _)| view.metadata.ripple().is_present())
            .map(|(view, amplitudes)| {
                (view.metadata, BlockTable::new(grid, amplitudes.into_iter()))
            })
            .collect();
        // One undefined block would spoil the running totals of its whole line.
        if !rows.iter().flatten().all(|entry| entry.is_finite()) {
            return None;
        }
        let cells_lane = rows[0].len() - 1;
        let plain_width = cells_lane - pairs(pass).count() - 1 - views.len();
        let count_lane = (!domain.masked_views.is_empty()).then_some(cells_lane);
        let has_extras = count_lane.is_some()
            || rows.iter().flat_map(|row| &row[plain_width..cells_lane]).any(|&entry| entry != 0.0);
        let width = if has_extras { cells_lane + 1 } else { plain_width };
        let groups = width.div_ceil(LANES);
        for row in &mut rows {
            row.truncate(width);
            row.resize(groups * LANES, 0.0);
        }
        let table = |group| BlockTable::new(grid, rows.iter().map(|row| row.as_chunks().0[group]));
        Some(Prepared {
            pass,
            views,
            links,
            footprints: Footprints::new(first, mask),
            rows: match &weighting {
                Some(by) => Rows::Weighted(Box::new(WeightedRows::new(first, by, &rows)?)),
                None => Rows::Plain((0..groups).map(table).collect()),
            },
            has_extras,
            count_lane,
            is_count_estimated: first.is_masked() && mask.is_none(),
            ripples,
            by_share: vec![[0.0; LANES]; groups],
            by_square: vec![[0.0; LANES]; groups],
            ladders: vec![Weights::default(); pass.views.len()].into(),
            extents: Index::default(),
        })
    }

    /// Enters a box's sums in the ledger. `false` if this box needs the general path.
    #[inline]
    pub fn run(&mut self, cuboid: &Cuboid, ledger: &mut Ledger) -> Result<bool> {
        let Some(ripples) = self.sum(cuboid) else { return Ok(false) };
        if self.extents != cuboid.extents() {
            self.extents = cuboid.extents();
            for view in &self.views {
                self.ladders[view.register] = view.metadata.ladder().weights(self.extents);
            }
        }
        let coherence = self.ladders.iter().fold(0.0, |most, ladder| ladder.coherence.max(most));
        let (by_share, by_square) = (self.by_share.as_flattened(), self.by_square.as_flattened());
        let count = match self.count_lane {
            Some(at) if self.is_count_estimated => by_share[at],
            Some(at) => (by_share[at] + 0.5) as i64 as f64,
            None => cuboid.cells() as f64,
        };
        if count == 0.0 {
            return Err(Error::NoValidCell);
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
            for &View { register, field, .. } in &self.views {
                let weights = &self.ladders[register];
                let rim = Rim::of_region(&by_share[at..], &by_square[at..]).weighted(weights.rim);
                if a == b {
                    let extent = Extent { cells: count, coherence: weights.coherence };
                    ledger.note_rim(self.pass.sums[a].1, field, rim, extent);
                }
                (covariance, at) = (covariance + rim.total(), at + Rim::LANES);
            }
            for weight in self.links.iter().flat_map(|link| link.weights(&self.ladders)) {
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
        Ok(true)
    }

    /// Adds up the box's rows, and returns each sum's ripple.
    #[inline(always)]
    fn sum(&mut self, cuboid: &Cuboid) -> Option<Lanes> {
        let (by_share, by_square) = (&mut self.by_share, &mut self.by_square);
        let footprint = match &mut self.rows {
            Rows::Plain(tables) => {
                let footprint = self.footprints.of(cuboid);
                for ((table, by_share), by_square) in tables.iter().zip(by_share).zip(by_square) {
                    [*by_share, *by_square] = footprint.sum(table);
                }
                footprint
            }
            Rows::Weighted(rows) => {
                let totals = [by_share.as_flattened_mut(), by_square.as_flattened_mut()];
                rows.sum(cuboid, totals)?
            }
        };
        let mut ripples = [0.0; LANES];
        for (metadata, table) in &self.ripples {
            let parts = footprint.ripple(metadata.ripple(), table);
            ripples.iter_mut().zip(parts).for_each(|(total, part)| *total += part);
        }
        Some(ripples)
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
    let blocks = || known.iter_enumerated().filter_map(|(at, known)| Some((at, known.block()?)));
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
        let whole_lane = row.len();
        row.push(0.0);
        for (register, block) in blocks() {
            let view = response.view(register);
            let (rim, whole) = view.map(|view| view.covariance(block, a, b)).unwrap_or_default();
            row[whole_lane] += cells * cells * whole;
            row.extend(rim.map(|term| cells * term).lanes());
        }
        for link in links {
            row.extend(link.terms(&response.views, known, a, b).map(|term| cells * term));
        }
    }
    row.extend(pairs(pass).map(|(a, b)| cells * response.noise[a * pass.sums.len() + b]));
    row.push(f64::from(response.warnings.contains(Warning::NearZero)));
    row.extend(blocks().map(|(_, block)| cells * block.flat_share));
    row.push(cells);
    row
}
