//! Criterion benchmarks of every stage. `docs/benchmarks.md` says how to fail on a slowdown.

mod gate;
mod paths;
#[path = "../workload.rs"]
mod workload;

use std::hint::black_box;
use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use criterion::{Criterion, SamplingMode, Throughput};
use topiq::Result;
use topiq::codec::{Layout, Positive, Registry};
use topiq::field::{Field, Region, Synthetic};
use topiq::metadata::Metadata;
use topiq::propagate::{Paper, Refined};
use topiq::qoi::Direct;
use topiq::query::Question;
use workload::{QOIS, REL_BOUND, SIDE, Workload};

fn codecs(criterion: &mut Criterion) -> Result<()> {
    let field = Synthetic::VortexWind.generate("50x128x128".parse()?, 0)?;
    let span = field.range().map_or(1.0, |(min, max)| max - min);
    let layout = Layout::new(field.shape(), field.dtype(), Positive::new(REL_BOUND * span)?);
    let mut group = criterion.benchmark_group("codec");
    group
        .sampling_mode(SamplingMode::Flat)
        .sample_size(20)
        .throughput(Throughput::Bytes(field.values().as_bytes().len() as u64));
    let registry = Registry::default();
    for name in registry.names() {
        let compressor = registry.get(name)?;
        let (codec, stream) =
            (compressor.codec(), compressor.codec().compress(field.values(), &layout)?);
        group.bench_function(format!("{name}_compress"), |bencher| {
            bencher.iter(|| codec.compress(field.values(), &layout).unwrap())
        });
        group.bench_function(format!("{name}_decompress"), |bencher| {
            bencher.iter(|| codec.decompress(&stream, &layout).unwrap())
        });
    }
    group.finish();
    Ok(())
}

fn profiling(criterion: &mut Criterion, workload: &Workload) {
    let stored = workload.metadata[0].to_bytes();
    let mut group = criterion.benchmark_group("metadata");
    group.sampling_mode(SamplingMode::Flat).sample_size(20);
    group.bench_function("profile", |bencher| {
        bencher
            .iter(|| Metadata::profile(&workload.originals[0], &workload.decompressed[0]).unwrap())
    });
    group.bench_function("read", |bencher| {
        bencher.iter(|| Metadata::from_bytes(black_box(&stored)).unwrap())
    });
    group.finish();
}

fn queries(criterion: &mut Criterion, workload: &Workload) -> Result<()> {
    let (metadata, fields): (Vec<&Metadata>, Vec<&Field>) =
        workload.metadata.iter().zip(&workload.decompressed).unzip();
    let regions = workload::regions(SIDE, 1000)?;
    let mut regions = regions.iter().cycle();
    let mut next = || regions.next().unwrap();
    for (name, text) in QOIS {
        let expression = workload.compile(text)?;
        let (mut paper, mut refined) =
            (Paper::new(&expression, &metadata)?, Refined::new(&expression, &metadata)?.prepared());
        let mut direct = Direct::new(&expression);
        let mut group = criterion.benchmark_group(name);
        group.bench_function("parse", |bencher| {
            bencher.iter(|| workload.compile(black_box(text)).unwrap())
        });
        group.bench_function("paper", |bencher| bencher.iter(|| paper.predict(next()).unwrap()));
        group
            .bench_function("refined", |bencher| bencher.iter(|| refined.predict(next()).unwrap()));
        group.bench_function("direct", |bencher| {
            bencher.iter(|| direct.value(&fields, next()).unwrap())
        });
        group.sampling_mode(SamplingMode::Flat).sample_size(20);
        group.bench_function("prepare", |bencher| {
            bencher.iter(|| Refined::new(&expression, &metadata).unwrap().prepared())
        });
        group.bench_function("refined_with_values", |bencher| {
            bencher.iter(|| refined.predict_with_values(&fields, next()).unwrap())
        });
        group.finish();
    }
    Ok(())
}

fn members_and_maps(criterion: &mut Criterion) -> Result<()> {
    let series = workload::Series::new()?;
    let stored = series.open()?;
    let members = stored.members(&Region::whole(series.decompressed.shape()), 0)?;
    let maximum = Question::new("max(x)", &[("x", &stored)])?;
    let mut group = criterion.benchmark_group("series");
    group.sampling_mode(SamplingMode::Flat).sample_size(20);
    group.bench_function("first_answer", |bencher| {
        bencher.iter(|| series.first_answer("3, 50:90, 60:100").unwrap())
    });
    group.bench_function("member", |bencher| bencher.iter(|| members.draw(0)));
    group.bench_function("maximum", |bencher| {
        bencher.iter(|| maximum.ask("3, 50:90, 60:100").unwrap())
    });
    group.bench_function("time_mean_map", |bencher| bencher.iter(|| series.time_mean().unwrap()));
    group.finish();
    Ok(())
}

fn main() -> Result<ExitCode> {
    let (started, folder) = (SystemTime::now(), gate::folder());
    let quick = Criterion::default()
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2));
    let mut criterion = quick.output_directory(&folder).configure_from_args();
    let workload = Workload::new()?;
    codecs(&mut criterion)?;
    profiling(&mut criterion, &workload);
    queries(&mut criterion, &workload)?;
    members_and_maps(&mut criterion)?;
    paths::masks(&mut criterion)?;
    paths::weights_and_counts(&mut criterion)?;
    paths::advice(&mut criterion)?;
    paths::store(&mut criterion)?;
    criterion.final_summary();
    Ok(gate::verdict(&folder, started))
}
