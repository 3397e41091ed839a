//! Questions beyond the plainest, the search for a bound, and stores.

use std::ops::Range;
use std::path::Path;

use criterion::{Criterion, SamplingMode};
use topiq::Result;
use topiq::codec::{Bound, Positive, Registry};
use topiq::field::{Field, Synthetic, Values};
use topiq::metadata::Metadata;
use topiq::propagate::{Paper, Refined};
use topiq::query::{Question, Stored};
use topiq::store::{Array, NewArray, Threads};

use crate::workload::{self, Holes, REL_BOUND, SIDE, SMOOTH, THRESHOLD, WEIGHTED, Workload};

/// Both models from metadata alone, on the regions that have a valid cell.
fn models(criterion: &mut Criterion, name: &str, workload: &Workload, text: &str) -> Result<()> {
    let (expression, metadata) = (workload.compile(text)?, [&workload.metadata[0]]);
    let (mut paper, mut refined) =
        (Paper::new(&expression, &metadata)?, Refined::new(&expression, &metadata)?.prepared());
    let mut regions = workload::regions(SIDE, 1000)?;
    regions.retain(|region| paper.predict(region).is_ok());
    let mut regions = regions.iter().cycle();
    let mut next = || regions.next().unwrap();
    let mut group = criterion.benchmark_group(name);
    group.bench_function("paper", |bencher| bencher.iter(|| paper.predict(next()).unwrap()));
    group.bench_function("refined", |bencher| bencher.iter(|| refined.predict(next()).unwrap()));
    group.finish();
    Ok(())
}

pub fn masks(criterion: &mut Criterion) -> Result<()> {
    for (name, holes) in Holes::MASKS {
        let workload = Workload::of_one_field(holes)?;
        models(criterion, &format!("mask_{name}"), &workload, SMOOTH)?;
        models(criterion, &format!("weights_and_mask_{name}"), &workload, WEIGHTED[0].1)?;
        let mut group = criterion.benchmark_group(format!("profile_{name}"));
        group.sampling_mode(SamplingMode::Flat).sample_size(10);
        group.bench_function("profile", |bencher| {
            bencher.iter(|| {
                Metadata::profile(&workload.originals[0], &workload.decompressed[0]).unwrap()
            })
        });
        group.finish();
    }
    Ok(())
}

pub fn weights_and_counts(criterion: &mut Criterion) -> Result<()> {
    let workload = Workload::of_one_field(Holes::None)?;
    for (name, text) in WEIGHTED {
        models(criterion, &format!("weights_{name}"), &workload, text)?;
    }
    let (region, fields) = (&workload::regions(SIDE, 1)?[0], [&workload.decompressed[0]]);
    for (name, text) in [("threshold", THRESHOLD), ("100_counts", &workload::counts(100))] {
        let expression = workload.compile(text)?;
        let mut refined = Refined::new(&expression, &[&workload.metadata[0]])?.prepared();
        let mut group = criterion.benchmark_group(name);
        group.sampling_mode(SamplingMode::Flat).sample_size(20);
        group
            .bench_function("refined", |bencher| bencher.iter(|| refined.predict(region).unwrap()));
        group.bench_function("refined_with_values", |bencher| {
            bencher.iter(|| refined.predict_with_values(&fields, region).unwrap())
        });
        group.finish();
    }
    Ok(())
}

pub fn advice(criterion: &mut Criterion) -> Result<()> {
    let field = Synthetic::CloudFraction.generate("450x900".parse()?, 0)?;
    let mut group = criterion.benchmark_group("advise");
    group.sampling_mode(SamplingMode::Flat).sample_size(10);
    group.bench_function("large_regions", |bencher| {
        bencher.iter(|| workload::advise(&field, "225x225", 1e-4).unwrap())
    });
    group.finish();
    Ok(())
}

/// Writes a field of three axes in eight chunks.
fn write(field: &Field, folder: &Path) -> Result<Array> {
    let shape = field.shape();
    let (extents, bound) = (shape.extents(), Bound::Relative(Positive::new(REL_BOUND)?));
    let mut plan = NewArray::new(extents, field.dtype(), "sz3", bound);
    plan.chunk = Some(extents.iter().map(|extent| extent / 2).collect());
    let read = |window: &[Range<usize>]| {
        let rows = window[0]
            .clone()
            .flat_map(|step| window[1].clone().map(move |row| step * extents[1] + row));
        let cells =
            rows.flat_map(|row| window[2].clone().map(move |column| row * extents[2] + column));
        Ok(Values::F32(cells.map(|cell| field.values().get(cell) as f32).collect()))
    };
    let workers = Threads {
        original: &read,
        decompressed: None,
        registry: &Registry::default(),
        progress: &|_, _, _| Ok(()),
    };
    plan.write(folder, &workers)
}

pub fn store(criterion: &mut Criterion) -> Result<()> {
    let field = Synthetic::AllSkyFlux.generate("16x96x144".parse()?, 0)?;
    let folder = || tempfile::tempdir().unwrap();
    let written = folder();
    write(&field, written.path())?;
    let mut group = criterion.benchmark_group("store");
    group.sampling_mode(SamplingMode::Flat).sample_size(10);
    group.bench_function("compress", |bencher| {
        bencher.iter(|| write(&field, folder().path()).unwrap())
    });
    group.bench_function("open_and_query", |bencher| {
        bencher.iter(|| {
            let stored =
                Stored::from_array(Array::open(written.path()).unwrap(), &Registry::default());
            Question::new("mean(x)", &[("x", &stored)]).unwrap().ask("6:10, 30:60, 50:90").unwrap()
        })
    });
    group.finish();
    Ok(())
}
