//! The bias and covariance of a pass's sums, tile by tile, for any expression.

use std::array::from_fn;
use std::collections::HashMap;

use super::ledger::Ledger;
use super::link::Link;
use super::marginal::Marginal;
use super::response::{Nudge, Response, Unknowns, steps, whiteness};
use super::sampled::{Known, Sampler};
use super::version_1::{self, Extras};
use super::weighting::{Weighting, factors};
use crate::field::{Cuboid, Field, Index, Region, dot};
use crate::metadata::{Extent, Gradient, Metadata, Rim, Weights};
use crate::propagate::cells::Cells;
use crate::qoi::{
    Binding, ByRegister, FieldId, Kernel, Node, Origin, Pass, Register, Tile, ViewId, Windows,
};
use crate::{Error, Result};

pub(super) struct General<'a> {
    cells: Cells<'a>,
    metadata: Binding<&'a Metadata>,
    sampler: Sampler,
    /// The links of each pass.
    links: Vec<Vec<Link>>,
    weightings: Vec<Option<Weighting<'a>>>,
    /// The whiteness of a pass's weights in each block that was met so far.
    whiteness: HashMap<(usize, usize), f64>,
    /// What this query has drawn so far from each block of each field.
    draws: HashMap<(u64, usize), Vec<Draw>>,
}

/// One tile's use of a block's errors.
struct Draw {
    cuboid: Cuboid,
    cells: f64,
    ladder: Rim,
    /// Each sum's node, its gradient, and the part of its variance that is from the tile's rim.
    sums: Vec<(Node, Gradient, Rim)>,
}

impl<'a> General<'a> {
    pub fn new(cells: Cells<'a>, metadata: &Binding<&'a Metadata>) -> General<'a> {
        let expression = cells.expression;
        General {
            cells,
            links: expression.passes().map(|pass| Link::all(expression, pass, metadata)).collect(),
            weightings: expression.passes().map(|pass| Weighting::of(expression, pass)).collect(),
            whiteness: HashMap::new(),
            metadata: metadata.clone(),
            sampler: Sampler::default(),
            draws: HashMap::new(),
        }
    }

    #[inline]
    pub fn begin(&mut self) {
        self.draws.clear();
    }

    pub fn run(
        &mut self,
        number: usize,
        kernel: &mut Kernel,
        windows: &Windows,
        decompressed: Option<&Binding<&Field>>,
        ledger: &mut Ledger,
    ) -> Result<()> {
        let (pass, expression) = (kernel.pass, self.cells.expression);
        kernel.set_scalars(&ledger.values);
        let is_computed = |(_, node): &(Register, Node)| !expression.is_constant(*node);
        let scalars: Vec<(Register, Node)> = pass.scalar_registers().filter(is_computed).collect();
        let nudge = |&(register, node): &(Register, Node)| {
            let value = ledger.values[node];
            Nudge {
                register,
                value,
                step: ledger.variance(node).sqrt().max(1e-7 * value.abs()).max(1e-150),
            }
        };
        let nudges: Vec<Nudge> = scalars.iter().map(nudge).collect();
        let grids = pass.views.iter().filter_map(|&view| match expression.views[view].origin {
            Origin::Field(field) => {
                Some((expression.views[view].window?, self.metadata[field].grid().block))
            }
            Origin::Weights(_) => None,
        });
        let ladder = |&view: &ViewId| match expression.views[view].origin {
            Origin::Field(field) => {
                self.metadata[field].ladder().weights(typical_extents(windows.of_view(view)))
            }
            Origin::Weights(_) => Weights::default(),
        };
        let ladders: ByRegister<Weights> = pass.views.iter().map(ladder).collect();

        let (mut total, mut count) = (Response::new(pass.sums.len(), nudges.len()), 0.0);
        let [mut flats, mut covered] =
            [(); 2].map(|()| ByRegister::from(vec![0.0; pass.views.len()]));
        let mut unknowns = vec![Unknowns::default(); pass.sums.len()];
        let (mut draws, mut extras) = (Vec::new(), Extras::new(pass.sums.len()));
        for tile in windows.tiles(pass.domain, &grids.collect::<Vec<_>>()) {
            let mut known = self.known(pass, windows, &tile)?;
            kernel.twins = self.twins(pass, windows, &tile);
            kernel.twins.iter().for_each(|&(_, twin)| known[twin] = Known::Twin);
            let (mut response, cells) = match decompressed {
                Some(fields) => version_1::respond(
                    kernel,
                    &known,
                    &nudges,
                    &mut windows.cursors(&tile, pass, fields)?,
                    tile.cells(),
                    &mut extras,
                ),
                None => match self.cells.count_in(windows, pass.domain, &tile)? {
                    cells if cells == 0.0 || pass.sums.is_empty() => (Response::new(0, 0), cells),
                    cells => (self.sample(number, kernel, &mut known, &nudges), cells),
                },
            };
            count += cells;
            if cells > 0.0 {
                self.links[number]
                    .iter()
                    .for_each(|link| link.add_to(&mut response, &known, cells, &ladders));
                add_ripples(&mut response, &known, cells, |register| {
                    windows.cuboid(&tile, pass.domain, pass.views[register])
                });
                accumulate(&mut total, &response, cells);
                add_unknowns(&mut unknowns, &response, &known, cells);
                for (view, block) in
                    known.iter_enumerated().filter_map(|(view, known)| Some((view, known.block()?)))
                {
                    flats[view] += cells * block.flat_share;
                    covered[view] += cells * cells / block.cells.max(cells);
                }
                for view in response.views.iter().filter(|_| !pass.sums.is_empty()) {
                    let Some(block) = known[view.register].block() else { continue };
                    let ladder = ladders[view.register].rim;
                    let of_tile =
                        |rim: Rim| rim.of_parts([cells; 2], cells, block.cells).weighted(ladder);
                    let covariance = |(rim, whole)| of_tile(rim).total() + cells * cells * whole;
                    view.add_covariances(block, covariance, &mut total.noise);
                    let sums = pass.sums.iter().zip(&view.gradients).enumerate();
                    let sums = sums.map(|(sum, (&(_, node), &gradient))| {
                        (node, gradient, of_tile(view.covariance(block, sum, sum).0))
                    });
                    let cuboid = *windows.cuboid(&tile, pass.domain, pass.views[view.register]);
                    draws.push((
                        view.register,
                        Draw { cuboid, cells, ladder, sums: sums.collect() },
                    ));
                }
            }
        }
        if count == 0.0 && !pass.sums.is_empty() {
            return Err(Error::NoValidCell);
        }
        if let Some(node) = pass.count {
            ledger.values[node] = count;
        }
        let coherence = ladders.iter().fold(0.0, |most, ladder| ladder.coherence.max(most));
        flats.into_iter().zip(covered).for_each(|(flat, covered)| ledger.note_flats(flat, covered));
        let unknowns: Vec<[f64; 2]> = unknowns.iter().map(|sum| sum.resolve(coherence)).collect();
        record(&total, &unknowns, pass, &scalars, ledger);
        extras.record(pass, count, ledger);
        for (register, draw) in draws {
            let extent = Extent { cells: count, coherence: ladders[register].coherence };
            self.add_draw(expression.field_of(pass.views[register]), extent, draw, ledger);
        }
        Ok(())
    }

    /// A tile's response from metadata alone, in pass `number`.
    fn sample(
        &mut self,
        number: usize,
        kernel: &mut Kernel,
        known: &mut ByRegister<Known>,
        nudges: &[Nudge],
    ) -> Response {
        let place = known.iter().find_map(|known| match known {
            Known::Block(metadata, cell) => {
                Some((metadata.grid(), metadata.grid().block_of(*cell)))
            }
            _ => None,
        });
        if let Some((weighting, (grid, block))) = self.weightings[number].as_ref().zip(place)
            && let Known::Weights(Marginal { mean, deviation, .. }, _) = known[weighting.register]
        {
            known[weighting.register] = Weighting::UNIT;
            let mut response = self.sampler.respond(kernel, known, nudges);
            let entry = self.whiteness.entry((number, block));
            let whiteness = *entry.or_insert_with(|| weighting.whiteness(&grid.numbered(block)));
            weighting.apply(&mut response, known, factors(mean, deviation.powi(2)), whiteness);
            return response;
        }
        self.sampler.respond(kernel, known, nudges)
    }

    fn known(&self, pass: &Pass, windows: &Windows, tile: &Tile) -> Result<ByRegister<Known<'a>>> {
        let expression = self.cells.expression;
        let known = |&view: &ViewId| match expression.views[view].origin {
            Origin::Field(field) => Ok(Known::Block(
                self.metadata[field],
                windows.cuboid(tile, pass.domain, view).start,
            )),
            Origin::Weights(_) => {
                let weights = self.cells.weights(windows, pass.domain, tile, view)?;
                let (marginal, steps) = (Marginal::of(&weights), steps(&weights));
                let roughness =
                    dot(&steps, &steps) / steps.len() as f64 / marginal.deviation.powi(2);
                Ok(Known::Weights(marginal, whiteness(roughness, Weighting::SMOOTH)))
            }
        };
        pass.views.iter().map(known).collect()
    }

    /// The pairs of registers that hold the same cells of the same data, as `T[6]` and `T[6,:]` may.
    fn twins(&self, pass: &Pass, windows: &Windows, tile: &Tile) -> Vec<(Register, Register)> {
        let cells =
            |register: Register| match self.cells.expression.views[pass.views[register]].origin {
                Origin::Field(field) => Some((
                    self.metadata[field].identity(),
                    windows.cuboid(tile, pass.domain, pass.views[register]),
                )),
                Origin::Weights(_) => None,
            };
        let pair = |twin: Register| {
            Some((
                pass.views[..twin]
                    .keys()
                    .find(|&earlier| cells(earlier).is_some() && cells(earlier) == cells(twin))?,
                twin,
            ))
        };
        pass.views.keys().filter_map(pair).collect()
    }

    /// Notes a draw's rims, and adds its covariance with each earlier draw on the same block.
    /// `extent` is that of its pass.
    fn add_draw(&mut self, field: FieldId, extent: Extent, draw: Draw, ledger: &mut Ledger) {
        let metadata = self.metadata[field];
        let number = metadata.grid().block_of(draw.cuboid.start);
        let block = &metadata.blocks()[number];
        draw.sums.iter().for_each(|&(node, _, rim)| ledger.note_rim(node, field, rim, extent));
        let earlier = self.draws.entry((metadata.identity(), number)).or_default();
        for other in earlier.iter() {
            let valid_share = |draw: &Draw| draw.cells / draw.cuboid.cells() as f64;
            let common = draw.cuboid.intersect(&other.cuboid).cells() as f64
                * (valid_share(&draw) * valid_share(other)).sqrt();
            let ladder = draw.ladder.zip(other.ladder, |own, other| (own * other).sqrt());
            for &(first, a, _) in &draw.sums {
                for &(second, b, _) in &other.sums {
                    let rim =
                        block.rim(a, b).of_parts([draw.cells, other.cells], common, block.cells);
                    let covariance =
                        rim.weighted(ladder).total() + draw.cells * other.cells * block.noise(a, b);
                    ledger.add_covariance(first, second, covariance);
                    ledger.add_covariance(second, first, covariance);
                }
            }
        }
        earlier.push(draw);
    }
}

/// The extents of one stretch of a region, on average.
fn typical_extents(region: &Region) -> Index {
    from_fn(|axis| region.extents()[axis].div_ceil(region.ranges(axis).len()))
}

fn add_ripples<'t>(
    response: &mut Response,
    known: &ByRegister<Known>,
    cells: f64,
    cuboid_of: impl Fn(Register) -> &'t Cuboid,
) {
    for view in &response.views {
        let (Known::Block(metadata, _), Some(block)) =
            (&known[view.register], known[view.register].block())
        else {
            continue;
        };
        let excess = metadata.ripple().excess(
            metadata.grid(),
            cuboid_of(view.register),
            cells / block.cells,
        );
        response
            .biases
            .iter_mut()
            .zip(&view.gradients)
            .for_each(|(bias, &gradient)| *bias += excess * block.rippling(gradient));
    }
}

fn add_unknowns(totals: &mut [Unknowns], tile: &Response, known: &ByRegister<Known>, cells: f64) {
    let rims = known.iter().filter_map(|known| Some(cells * (1.0 - cells / known.block()?.cells)));
    let rim = rims.fold(0.0, f64::max);
    for (sum, total) in totals.iter_mut().enumerate().take(tile.values.len()) {
        total.value_over_rims += rim * tile.value_deviations[sum];
        total.value_squares += (cells * tile.value_deviations[sum]).powi(2);
        total.bias_deviation += cells * tile.bias_deviations[sum];
        total.bias_over_rims += rim * tile.bias_scatters[sum];
    }
}

fn accumulate(total: &mut Response, tile: &Response, cells: f64) {
    let add = |totals: &mut [f64], terms: &[f64], weight: f64| {
        totals.iter_mut().zip(terms).for_each(|(total, term)| *total += weight * term);
    };
    add(&mut total.values, &tile.values, cells);
    add(&mut total.biases, &tile.biases, cells);
    add(&mut total.noise, &tile.noise, cells);
    add(&mut total.by_scalars, &tile.by_scalars, cells);
    total.warnings.add_all(tile.warnings);
}

/// Enters the sums, with all of their covariance but that between two draws on one block.
fn record(
    total: &Response,
    unknowns: &[[f64; 2]],
    pass: &Pass,
    scalars: &[(Register, Node)],
    ledger: &mut Ledger,
) {
    let sums = || pass.sums.iter().map(|&(_, node)| node).enumerate();
    for (sum, node) in sums() {
        ledger.open(node, total.values[sum], total.biases[sum], unknowns[sum][0]);
        for (&(_, scalar), slopes) in
            scalars.iter().zip(total.by_scalars.chunks_exact(pass.sums.len()))
        {
            ledger.inherit(node, scalar, slopes[sum]);
        }
    }
    for (a, first) in sums() {
        for (b, second) in sums() {
            ledger.add_covariance(first, second, total.noise[a * pass.sums.len() + b]);
        }
        ledger.add_covariance(first, first, unknowns[a][1]);
    }
    ledger.warnings.add_all(total.warnings);
}
