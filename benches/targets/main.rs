//! The speed targets, each as a ratio of two times from one run. Prints CSV.
//!
//! `cargo bench --bench targets -- masks weights` runs only those of the [`GROUPS`].

mod bare;
mod by_hand;
mod paths;
mod race;
#[path = "../workload.rs"]
mod workload;

use std::hint::black_box;
use std::process::ExitCode;

use race::{REPEATS, race, repeatedly, row};
use topiq::Result;
use topiq::codec::{Layout, Positive, Registry};
use topiq::field::{Field, Region, Values};
use topiq::metadata::Metadata;
use topiq::propagate::{Paper, Refined};
use topiq::qoi::Direct;
use workload::{Holes, QOIS, REL_BOUND, SIDE, Workload};

const REGIONS: usize = 1000;

/// A group is given one unmasked field.
type Group = fn(&Workload) -> Result<()>;

const GROUPS: [(&str, Group); 9] = [
    ("series", |_| members_and_maps()),
    ("queries", |_| queries(&Workload::new()?)),
    ("values", paths::with_values),
    ("masks", paths::masks),
    ("weights", paths::weights),
    ("counts", paths::counts),
    ("advise", |workload| advise(&workload.originals[0])),
    ("profiling", profiling),
    ("wrappers", |workload| wrappers(&workload.originals[0])),
];

fn floats(field: &Field) -> &[f32] {
    let Values::F32(values) = field.values() else {
        unreachable!("the workload is single precision")
    };
    values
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
        let (paper_ns, refined_ns) = (paper_ns / REPEATS as f64, refined_ns / REPEATS as f64);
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
                .map(|total| total / (REPEATS * REGIONS) as f64);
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
    let [decompress, small, all, member, prepare, map] = race([
        &mut || drop(black_box(sz3.codec().decompress(&stream, &layout).unwrap())),
        &mut || drop(black_box(series.first_answer("3, 50:90, 60:100").unwrap())),
        &mut || drop(black_box(series.first_answer(":, :, :").unwrap())),
        &mut || {
            number += 1;
            drop(black_box(members.draw(number)))
        },
        &mut || _ = black_box(series.open().unwrap().members(&whole, 0).unwrap().shape()),
        &mut || drop(black_box(series.time_mean().unwrap())),
    ]);
    row("first answer / SZ3's decompression", "small_region", [small, decompress], "none");
    row("first answer / SZ3's decompression", "whole_field", [all, decompress], "none");
    row("one member / SZ3's decompression", "series", [member, decompress], "<= 3");
    row("preparing members / SZ3's decompression", "series", [prepare, decompress], "none");
    row("time-mean map / SZ3's decompression", "series", [map, decompress], "<= 10");
    Ok(())
}

fn profiling(workload: &Workload) -> Result<()> {
    let (original, decompressed) = (&workload.originals[0], &workload.decompressed[0]);
    let (sz3, layout) = (Registry::default().get("sz3")?, layout(original)?);
    let codec = sz3.codec();
    let [profile, pass, round_trip] = race([
        &mut || drop(black_box(Metadata::profile(original, decompressed).unwrap().to_bytes())),
        &mut || _ = black_box(by_hand::sum_both(floats(original), floats(decompressed))),
        &mut || {
            drop(black_box(
                codec
                    .decompress(&codec.compress(original.values(), &layout).unwrap(), &layout)
                    .unwrap(),
            ))
        },
    ]);
    row("profiling / plain pass", "CLDTOT", [profile, pass], "<= 10");
    row("profiling / SZ3's round trip", "CLDTOT", [profile, round_trip], "<= 0.25");
    Ok(())
}

/// Against what `topiq compress` does, but for its files: a checked round trip, and profiling.
fn advise(field: &Field) -> Result<()> {
    let times = race([
        &mut || assert!(workload::advise(field, "900x900", 1e-5).unwrap()["ratio"].is_number()),
        &mut || {
            drop(black_box(
                Metadata::profile(field, &workload::round_trip(field).unwrap()).unwrap(),
            ))
        },
    ]);
    row("advise on 900x900 regions / compress", "CLDTOT", times, "<= 20");
    Ok(())
}

fn main() -> Result<ExitCode> {
    // Cargo adds `--bench`.
    let wanted: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let names = GROUPS.map(|(name, _)| name);
    if let Some(unknown) = wanted.iter().find(|word| !names.contains(&word.as_str())) {
        eprintln!("there is no group `{unknown}`; choose from {}", names.join(", "));
        return Ok(ExitCode::FAILURE);
    }
    println!("ratio_of,case,data,numerator_ns,denominator_ns,ratio,target");
    let workload = Workload::of_one_field(Holes::None)?;
    for (name, group) in GROUPS {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            group(&workload)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
