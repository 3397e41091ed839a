//! One pass over the cells, a chunk at a time: the mean of each sum, and its gradient by every original.

use super::Placed;
use super::affine::Affine;
use super::chunk::{Chunk, Shared};
use super::column::Column;
use super::rules;
use super::sources::Sources;
use super::tally::Tallies;
use crate::Result;
use crate::field::Cuboid;
use crate::metadata::Positions;
use crate::propagate::Warning;
use crate::qoi::{ByNode, ByRegister, Pass, Register};
use crate::support::simd;

/// Cells at a time: enough to hide the allocations, and few enough for the second-level cache.
const CHUNK: usize = 2048;

/// Sets the pass's sums and count in `nodes`.
pub(super) fn run(
    pass: &Pass,
    placed: &Placed,
    sources: &mut Sources,
    nodes: &mut ByNode<Affine>,
) -> Result<()> {
    let (shared, uses) = (Shared::new(pass, placed, sources, nodes), uses(pass));
    let (mut tallies, mut count) = (Tallies::new(pass), 0);
    for tile in placed.windows.tiles(pass.domain, &[]) {
        let mut cursors = placed.windows.cursors(&tile, pass, placed.values)?;
        let cuboids: Vec<Cuboid> = pass
            .views
            .iter()
            .map(|&view| *placed.windows.cuboid(&tile, pass.domain, view))
            .collect();
        let walk = |(cuboid, errors): (&Cuboid, &Option<usize>)| {
            errors.map(|errors| sources.errors[errors].support.positions(cuboid).chunks(CHUNK))
        };
        let mut walks: Vec<_> = cuboids.iter().zip(&shared.errors).map(walk).collect();
        for done in (0..tile.cells()).step_by(CHUNK) {
            let cells = CHUNK.min(tile.cells() - done);
            let mut values = vec![vec![0.0; cells]; cursors.len()];
            cursors.iter_mut().zip(&mut values).for_each(|(cursor, values)| cursor.fill(values));
            let mut positions: Vec<Positions> = walks
                .iter_mut()
                .map(|walk| walk.iter_mut().flatten().next().unwrap_or_default())
                .collect();
            let cells = drop_masked(pass, cells, &mut values, &mut positions);
            count += cells;
            if cells == 0 {
                continue;
            }
            let mut chunk = Chunk::new(sources, &shared, positions, &cuboids);
            let registers =
                chunk.load(values, pass.scalars.iter().map(|&node| &nodes[node]), cells);
            run_chunk(pass, &uses, registers, &mut chunk, &mut tallies);
        }
    }
    // The tables cannot tell a Laplacian's worth of error from the field's own, where the field has almost none.
    let fields = || shared.errors.iter().flatten();
    let has_neighbours =
        fields().any(|field| fields().filter(|other| *other == field).count() >= 3);
    sources.warnings.add_if(has_neighbours && tallies.is_mostly_error(), Warning::MostlyError);
    tallies.finish(pass, sources, nodes);
    if let Some(node) = pass.count {
        nodes[node] = Affine::exact(Column::same(count as f64, 1));
    }
    Ok(())
}

/// A summand is added up as soon as it is made, and a register is freed once it was last read. So a chunk stays
/// in the cache however many sums there are.
fn run_chunk(
    pass: &Pass,
    uses: &ByRegister<Uses>,
    mut registers: ByRegister<Affine>,
    chunk: &mut Chunk,
    tallies: &mut Tallies,
) {
    for (summand, uses) in registers.iter().zip(uses) {
        uses.sums.iter().for_each(|&sum| tallies.add(sum, summand, chunk));
    }
    for (result, op) in pass.instructions() {
        registers.push(rules::apply(op, &registers, chunk));
        uses[result].sums.iter().for_each(|&sum| tallies.add(sum, &registers[result], chunk));
        for done in op.arguments().chain([result]).filter(|&own| uses[own].last <= result) {
            registers[done] = Affine::default();
        }
    }
    tallies.end_chunk(chunk);
}

/// What a register is needed for.
#[derive(Clone, Default)]
struct Uses {
    /// The register whose instruction reads it last, or the first if none does.
    last: Register,
    /// The places of the sums that add it up.
    sums: Vec<usize>,
}

fn uses(pass: &Pass) -> ByRegister<Uses> {
    let mut uses = pass.for_registers(Uses::default());
    for (result, op) in pass.instructions() {
        op.arguments().for_each(|argument| uses[argument].last = result);
    }
    pass.sums.iter().enumerate().for_each(|(sum, &(register, _))| uses[register].sums.push(sum));
    uses
}

/// Returns the number of cells that are left.
fn drop_masked(
    pass: &Pass,
    cells: usize,
    values: &mut [Vec<f64>],
    positions: &mut [Positions],
) -> usize {
    let mut is_masked = vec![false; cells];
    for &view in &pass.masked_registers {
        let cells = is_masked.iter_mut().zip(&values[usize::from(view)]);
        simd::each(cells, |(flag, value)| *flag |= value.is_nan());
    }
    if pass.masked_registers.is_empty() || simd::places(&is_masked).next().is_none() {
        return cells;
    }
    let kept = Positions::from_iter(std::iter::once(0..cells)).without(&is_masked);
    values.iter_mut().for_each(|values| *values = kept.of(values).into_owned());
    positions.iter_mut().for_each(|positions| *positions = positions.without(&is_masked));
    kept.len()
}
