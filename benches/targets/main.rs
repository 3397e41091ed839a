//! The speed targets, each as a ratio of two times from one run. Prints CSV.

mod bare;
mod by_hand;
#[path = "../workload.rs"]
mod workload;

use std::hint::black_box;
use std::time::Instant;

use topiq::Result;
use topiq::codec::{Layout, Positive, Registry};
use topiq::field::{Field, Region, Values};
use topiq::metadata::Metadata;
use topiq::propagate::{Paper, Refined};
use topiq::qoi::Direct;
use workload::{QOIS, REL_BOUND, SIDE, Workload};

const ROUNDS: usize = 21;
const REGIONS: usize = 1000;

/// The median nanoseconds of each task. They take turns, so that a slow spell of the machine falls on all.
fn race<const N: usize>(mut tasks: [&mut dyn FnMut(); N]) -> [f64; N] {
    let mut times = [[0.0; ROUNDS]; N];
    for round in 0..ROUNDS {
        for (task, times) in tasks.iter_mut().zip(&mut times) {
            let started = Instant::now();
            task();
            times[round] = started.elapsed().as_nanos() as f64;
        }
    }
    times.map(|mut times| *times.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1)
}

fn row(what: &str, case: &str, [numerator, denominator]: [f64; 2], target: &str) {
    println!(
        "{what},{case},synthetic,{numerator:.0},{denominator:.0},{:.2},{target}",
        numerator / denominator
    );
}

fn floats(field: &Field) -> &[f32] {
    let Values::F32(values) = field.values() else {
        unreachable!("the workload is single precision")
    };
    values
}

/// Asks about every region many times over, so that a fast model runs long enough to time.
fn repeatedly<T>(regions: &[Region], mut ask: impl FnMut(&Region) -> Result<T>) {
    regions
        .iter()
        .cycle()
        .take(50 * REGIONS)
        .for_each(|region| drop(black_box(ask(region).unwrap())));
}

fn queries(workload: &Workload) -> Result<()> {
    let metadata: Vec<&Metadata> = workload.metadata.iter().collect();
    let arrays: [Vec<&Field>; 2] =
        [&workload.originals, &workload.decompressed].map(|fields| fields.iter().collect());
    let (regions, corners) = (workload::regions(SIDE, REGIONS)?, workload::corners(SIDE, REGIONS));
    let larger = workload::regions(8 * SIDE, REGIONS)?;
    for (name, text) in QOIS {
        let expression = workload.compile(text)?;
        let (mut paper, mut refined) =
            (Paper::new(&expression, &metadata)?, Refined::new(&expression, &metadata)?.prepared());
        let (mut direct, by_hand) = (
            Direct::new(&expression),
            by_hand::Loop::new(
                name,
                arrays.each_ref().map(|fields| fields.iter().map(|field| floats(field)).collect()),
            ),
        );
        let mut error = |region: &Region| {
            direct.value(&arrays[1], region).unwrap() - direct.value(&arrays[0], region).unwrap()
        };
        if name != "net" {
            let (ours, plain) = (error(&regions[0]), by_hand.error(corners[0]));
            assert!(
                (ours / plain - 1.0).abs() < 1e-4,
                "{name}: the loop gives {plain}, and the tape {ours}"
            );
        }
        let [direct_ns, by_hand_ns, paper_ns, refined_ns] = race([
            &mut || _ = black_box(regions.iter().map(&mut error).sum::<f64>()),
            &mut || _ = black_box(corners.iter().map(|&corner| by_hand.error(corner)).sum::<f64>()),
            &mut || repeatedly(&regions, |region| paper.predict(region)),
            &mut || repeatedly(&regions, |region| refined.predict(region)),
        ])
        .map(|total| total / REGIONS as f64);
        let (paper_ns, refined_ns) = (paper_ns / 50.0, refined_ns / 50.0);
        row(
            "direct / paper",
            name,
            [direct_ns, paper_ns],
            if matches!(name, "net" | "cloudy_ratio") { ">= 1000" } else { ">= 500" },
        );
        row("direct / refined", name, [direct_ns, refined_ns], ">= 100");
        row("plain loop / direct", name, [by_hand_ns, direct_ns], ">= 1");
        if name != "net" {
            let [paper_large, refined_large] =
                race([&mut || repeatedly(&larger, |region| paper.predict(region)), &mut || {
                    repeatedly(&larger, |region| refined.predict(region))
                }])
                .map(|total| total / (50 * REGIONS) as f64);
            row("paper at 8 times the side / paper", name, [paper_large, paper_ns], "about 1");
            row("refined at 8 times the side / refined", name, [refined_large, refined_ns], "<= 8");
        }
        let [prepare_ns] = race([&mut || {
            drop(black_box(
                Refined::new(&workload.compile(text).unwrap(), &metadata)
                    .unwrap()
                    .prepared()
                    .predict(&regions[0]),
            ))
        }]);
        row("preparing refined / direct", name, [prepare_ns, direct_ns], "none");
    }
    Ok(())
}

fn abs_bound(field: &Field) -> f64 {
    REL_BOUND * field.range().map_or(1.0, |(min, max)| max - min)
}

fn layout(field: &Field) -> Result<Layout> {
    Ok(Layout::new(field.shape(), field.dtype(), Positive::new(abs_bound(field))?))
}

fn wrappers(field: &Field) -> Result<()> {
    let (bound, layout) = (abs_bound(field), layout(field)?);
    for (name, bare) in bare::ROUND_TRIPS {
        let compressor = Registry::default().get(name)?;
        let codec = compressor.codec();
        let times = race([
            &mut || {
                drop(black_box(
                    codec
                        .decompress(&codec.compress(field.values(), &layout).unwrap(), &layout)
                        .unwrap(),
                ))
            },
            &mut || bare(floats(field), bound),
        ]);
        row("wrapped round trip / bare", name, times, "<= 1.05");
    }
    Ok(())
}

/// Each from a field that was just opened, but for the member, whose preparation is counted apart.
fn members_and_maps() -> Result<()> {
    let series = workload::Series::new()?;
    let whole = Region::whole(series.decompressed.shape());
    let (warm, mut number) = (series.open()?, 0);
    let members = warm.members(&whole, 0)?;
    // The library's own call, without the child process that guards a compressed file.
    let (field, sz3) = (&series.original, Registry::default().get("sz3")?);
    let layout = layout(field)?;
    let stream = sz3.codec().compress(field.values(), &layout)?;
    let [decompress, member, prepare, map] = race([
        &mut || drop(black_box(sz3.codec().decompress(&stream, &layout).unwrap())),
        &mut || {
            number += 1;
            drop(black_box(members.draw(number)))
        },
        &mut || _ = black_box(series.open().unwrap().members(&whole, 0).unwrap().shape()),
        &mut || drop(black_box(series.time_mean().unwrap())),
    ]);
    row("one member / SZ3's decompression", "series", [member, decompress], "<= 3");
    row("preparing members / SZ3's decompression", "series", [prepare, decompress], "none");
    row("time-mean map / SZ3's decompression", "series", [map, decompress], "<= 10");
    Ok(())
}

fn main() -> Result<()> {
    println!("ratio_of,case,data,numerator_ns,denominator_ns,ratio,target");
    members_and_maps()?;
    let workload = Workload::new()?;
    queries(&workload)?;
    let (original, decompressed) = (&workload.originals[0], &workload.decompressed[0]);
    let times = race([
        &mut || drop(black_box(Metadata::profile(original, decompressed).unwrap().to_bytes())),
        &mut || _ = black_box(by_hand::sum_both(floats(original), floats(decompressed))),
    ]);
    row("profiling / plain pass", "CLDTOT", times, "<= 10");
    wrappers(original)
}
