//! The times of steps that are to be appended: their units, and their order after the store's.

use super::variable::{Origin, Variable};
use super::{Contents, roles};
use crate::Result;
use crate::error::{Within, ensure, invalid};
use crate::field::{Axis, Data, Described, Kind};

/// A step this many times the one before is a gap. Months differ by a tenth.
const GAP: f64 = 1.5;

pub(super) fn axis_of(variable: &Described, dimension: &str) -> Option<usize> {
    variable.dimensions.iter().position(|own| own.name == dimension)
}

/// The dimension that grows: one of time, or else an unlimited one, or else a lossy variable's first.
pub(super) fn dimension(store: &Contents) -> Result<String> {
    let all = || store.variables.iter().map(|variable| &variable.described);
    let ranked = all().flat_map(|variable| {
        variable.dimensions.iter().enumerate().map(move |(axis, dimension)| {
            let is_time = all().any(|it| it.name() == dimension.name && is_time(it));
            ((is_time, dimension.is_unlimited, variable.is_lossy && axis == 0), dimension)
        })
    });
    let best = ranked.min_by_key(|&(rank, _)| std::cmp::Reverse(rank));
    let best = best.filter(|&(rank, _)| rank != (false, false, false));
    best.map(|(_, it)| it.name.clone()).ok_or_else(|| invalid!("it has no dimension of time"))
}

fn is_time(variable: &Described) -> bool {
    roles::kind_of(variable) == Kind::Time
}

fn values(variable: &Variable) -> Result<Data> {
    variable.origin.read(&variable.described.whole())
}

fn axis(scale: &Described, values: Vec<f64>) -> Axis {
    let (units, calendar) = (scale.text("units"), scale.text("calendar"));
    Axis { length: values.len(), units, calendar, values, ..Axis::default() }
}

/// Gives the new times, and their bounds, the store's units and type. The variables are in the same order.
pub(super) fn count_alike(old: &Contents, new: &mut Contents, time: &str) -> Result<()> {
    let roles = old.roles();
    // Bounds with no units of their own have their coordinate's.
    let scale_of = |contents: &Contents, number: usize| {
        let owner = old.variables.iter().position(|Variable { described, .. }| {
            let mut bounds =
                ["bounds", "climatology"].into_iter().filter_map(|name| described.text(name));
            bounds.any(|name| roles.find(described, &name) == Some(number))
        });
        let candidates = [Some(number), owner].into_iter().flatten();
        candidates.map(|number| contents.variables[number].described.clone()).find(is_time)
    };
    let scales: Vec<_> =
        (0..old.variables.len()).map(|it| scale_of(old, it).zip(scale_of(new, it))).collect();
    for ((old, new), scales) in old.variables.iter().zip(&mut new.variables).zip(scales) {
        let Some((ours, theirs)) = scales else { continue };
        let (was, is) = (&old.described, &new.described);
        let is_alike = axis(&ours, Vec::new()) == axis(&theirs, Vec::new()) && was.kind == is.kind;
        let is_packed = roles::is_packed(was) || roles::is_packed(is);
        if is_alike && axis_of(was, time).is_some()
            || was.is_lossy
            || is_packed
            || !is.kind.is_numeric()
        {
            continue;
        }
        let mut times = axis(&theirs, values(new)?.numbers().unwrap_or_default());
        times.count_like(&axis(&ours, Vec::new())).within(format!("the new `{}`", was.path))?;
        let data =
            if is_alike { Some(values(new)?) } else { Data::exactly(was.kind, &times.values) };
        let data = data.ok_or_else(|| {
            let (kind, units) =
                (super::exact::type_name(was.kind), times.units.unwrap_or_default());
            invalid!("its `{}` is {kind} in {units}, which cannot hold the new times", was.path)
        })?;
        new.described = Described { dimensions: is.dimensions.clone(), ..was.clone() };
        new.origin = Origin::Memory(new.described.extents(), data);
    }
    Ok(())
}

/// Refuses steps that do not follow the store's. It returns a warning if they leave a gap, or have no times.
pub(super) fn check_seam(old: &Contents, new: &Contents, time: &str) -> Result<Option<String>> {
    let along = || {
        let pairs = old.variables.iter().zip(&new.variables);
        pairs.filter(|(it, _)| matches!(&it.described.dimensions[..], [only] if only.name == time))
    };
    let found = along().find(|(it, _)| it.described.name() == time);
    let found = found.or_else(|| along().find(|(it, _)| is_time(&it.described)));
    let Some((old, new)) = found.filter(|(it, _)| it.described.kind.is_numeric()) else {
        return Ok(Some(format!(
            "`{time}` has no coordinate, so nothing shows that the new steps follow the old"
        )));
    };
    let [before, after] = [values(old)?, values(new)?]
        .map(|it| axis(&old.described, it.numbers().unwrap_or_default()));
    ensure!(after.length > 0, "there is no new step");
    ensure!(after.values.is_sorted_by(|a, b| a < b), "the new times do not increase");
    let Some((&last, earlier)) = before.values.split_last() else { return Ok(None) };
    let (end, start) = (before.describe(earlier.len()..before.length), after.describe(0..1));
    let seam = format!("the store ends at {end}, and the new steps start at {start}");
    let precede = after.values[after.length - 1] < before.values[0];
    ensure!(
        after.values[0] > last,
        "the new steps {} the old: {seam}",
        if precede { "precede" } else { "overlap" }
    );
    let is_gap =
        earlier.last().is_some_and(|previous| after.values[0] - last > GAP * (last - previous));
    Ok(is_gap.then(|| format!("there is a gap in time: {seam}")))
}
