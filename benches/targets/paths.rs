//! What a question costs beyond the plainest: with the values, a mask, weights or many sums.

use std::hint::black_box;

use topiq::Result;
use topiq::metadata::Metadata;
use topiq::propagate::{Paper, Refined};
use topiq::qoi::Direct;

use crate::race::{REPEATS, each, race, repeatedly, row};
use crate::workload::{self, Holes, SIDE, SMOOTH, THRESHOLD, WEIGHTED, Workload};

/// The error field is worked out in the first round, and kept for the rest.
pub fn with_values(workload: &Workload) -> Result<()> {
    let (regions, fields) = (workload::regions(SIDE, 100)?, [&workload.decompressed[0]]);
    for (name, text, target) in [("smooth", SMOOTH, "<= 3"), ("threshold", THRESHOLD, "<= 6")] {
        let expression = workload.compile(text)?;
        let (mut refined, mut direct) =
            (Refined::new(&expression, &[&workload.metadata[0]])?, Direct::new(&expression));
        let times = race([
            &mut || each(&regions, |region| refined.predict_with_values(&fields, region)),
            &mut || each(&regions, |region| direct.value(&fields, region)),
        ]);
        row(
            "interval with the values / value",
            name,
            times.map(|total| total / regions.len() as f64),
            target,
        );
    }
    Ok(())
}

pub fn masks(plain: &Workload) -> Result<()> {
    for (name, holes) in Holes::MASKS {
        let masked = Workload::of_one_field(holes)?;
        let (with, without) = (masked.compile(SMOOTH)?, plain.compile(SMOOTH)?);
        let sides = [(&with, &masked), (&without, plain)];
        let [mut masked_paper, mut paper] =
            sides.map(|(qoi, side)| Paper::new(qoi, &[&side.metadata[0]]).unwrap());
        let [mut masked_refined, mut refined] =
            sides.map(|(qoi, side)| Refined::new(qoi, &[&side.metadata[0]]).unwrap().prepared());
        let mut regions = workload::regions(SIDE, 1000)?;
        // A region that is all land has no answer.
        regions.retain(|region| masked_paper.predict(region).is_ok());
        let [a, b, c, d] = race([
            &mut || repeatedly(&regions, |region| masked_paper.predict(region)),
            &mut || repeatedly(&regions, |region| paper.predict(region)),
            &mut || repeatedly(&regions, |region| masked_refined.predict(region)),
            &mut || repeatedly(&regions, |region| refined.predict(region)),
        ])
        .map(|total| total / (REPEATS * regions.len()) as f64);
        row("paper with a mask / without", name, [a, b], "<= 1.5");
        row("refined with a mask / without", name, [c, d], "<= 1.5");
        let profile = |side: &Workload| {
            drop(black_box(Metadata::profile(&side.originals[0], &side.decompressed[0]).unwrap()))
        };
        let times = race([&mut || profile(&masked), &mut || profile(plain)]);
        row("profiling with a mask / without", name, times, "<= 1.5");
    }
    Ok(())
}

/// As for the other queries, direct evaluation reads both arrays.
pub fn weights(plain: &Workload) -> Result<()> {
    let (masked, [by_row, by_cell]) = (Workload::of_one_field(Holes::Land)?, WEIGHTED);
    for (workload, (name, text)) in
        [(plain, by_row), (plain, by_cell), (&masked, ("by_row_with_land", by_row.1))]
    {
        let (mut regions, metadata) = (workload::regions(SIDE, 1000)?, [&workload.metadata[0]]);
        let expression = workload.compile(text)?;
        let (mut paper, mut direct) =
            (Paper::new(&expression, &metadata)?, Direct::new(&expression));
        let mut refined = Refined::new(&expression, &metadata)?.prepared();
        regions.retain(|region| paper.predict(region).is_ok());
        let mut error = |region: &_| {
            Ok(direct.value(&[&workload.decompressed[0]], region)?
                - direct.value(&[&workload.originals[0]], region)?)
        };
        let [direct_ns, paper_ns, refined_ns] = race([
            &mut || each(&regions, &mut error),
            &mut || repeatedly(&regions, |region| paper.predict(region)),
            &mut || each(&regions, |region| refined.predict(region)),
        ])
        .map(|total| total / regions.len() as f64);
        row("direct / paper with weights", name, [direct_ns, paper_ns / REPEATS as f64], ">= 50");
        row("direct / refined with weights", name, [direct_ns, refined_ns], ">= 50");
    }
    Ok(())
}

pub fn counts(workload: &Workload) -> Result<()> {
    let (regions, fields) = (workload::regions(SIDE, 4)?, [&workload.decompressed[0]]);
    let expressions =
        [workload.compile(&workload::counts(100))?, workload.compile(&workload::counts(25))?];
    let [mut many, mut few] = expressions
        .each_ref()
        .map(|qoi| Refined::new(qoi, &[&workload.metadata[0]]).unwrap().prepared());
    let per_region = |total: f64| total / regions.len() as f64;
    let times = race([
        &mut || each(&regions, |region| many.predict_with_values(&fields, region)),
        &mut || each(&regions, |region| few.predict_with_values(&fields, region)),
    ]);
    row("100 counts / 25", "with_values", times.map(per_region), "<= 4.5");
    let times = race([&mut || each(&regions, |region| many.predict(region)), &mut || {
        each(&regions, |region| few.predict(region))
    }]);
    row("100 counts / 25", "metadata_alone", times.map(per_region), "<= 4.5");
    Ok(())
}
