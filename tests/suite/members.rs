//! Members: plausible originals, and the intervals that come from them.

use topiq::field::{Field, Region, Source, Values};
use topiq::metadata::Metadata;
use topiq::query::{Question, Stored};

use crate::common::{COMPRESSORS, Dice, Sandbox, project, round_trip, shape, singles};

const MEMBERS: u64 = 24;

fn real(name: &str) -> Field {
    Source::parse(&project(&format!("data/{name}"))).load().unwrap().field
}

fn stored(original: &Field, compressor: &str, rel_bound: f64) -> Stored {
    let decompressed = round_trip(original, compressor, rel_bound).1;
    let metadata = Metadata::profile(original, &decompressed).unwrap();
    Stored::new(decompressed, Metadata::from_bytes(&metadata.to_bytes()).unwrap()).unwrap()
}

/// The first cells of a real field under another shape, with patches masked if asked.
fn reshaped(name: &str, extents: &str, is_masked: bool) -> Field {
    let (field, width) = (real(name), 144);
    let is_hole =
        |cell: usize| is_masked && (cell % width / 17 + cell / width / 11).is_multiple_of(4);
    singles(
        extents,
        |cell| if is_hole(cell) { f64::NAN } else { field.values().get(200_000 + cell) },
    )
}

/// Fields of one to four axes.
fn every_kind() -> [Field; 5] {
    [
        reshaped("cesm1_T.npy", "60000", false),
        reshaped("cesm1_T.npy", "480x144", false),
        reshaped("cesm1_T.npy", "10x96x144", true),
        reshaped("cesm1_CLOUD.npy", "10x96x144", true),
        reshaped("cesm1_CLOUD.npy", "3x4x96x144", false),
    ]
}

fn offsets(region: &Region, extents: &[usize]) -> Vec<usize> {
    let text = region.to_string();
    text.split(',').zip(extents).fold(vec![0], |outer, (range, extent)| {
        let (start, end) = range.split_once(':').unwrap();
        let cells = start.parse::<usize>().unwrap()..end.parse().unwrap();
        outer
            .iter()
            .flat_map(|before| cells.clone().map(move |cell| before * extent + cell))
            .collect()
    })
}

#[test]
fn members_keep_the_mask_the_bound_and_the_range_and_a_region_is_that_part_of_the_whole() {
    let mut dice = Dice(1);
    let doubles =
        Field::new(shape("30x96x144"), Values::F64(real("cesm1_T.npy").values().iter().collect()));
    for (original, compressor) in
        every_kind().into_iter().chain(doubles).zip(COMPRESSORS.into_iter().cycle())
    {
        // The tighter bound is a few steps of single precision.
        for rel_bound in [1e-2, 1e-6] {
            let (field, whole) =
                (stored(&original, compressor, rel_bound), Region::whole(original.shape()));
            let draw =
                |region: &Region, seed, number| field.members(region, seed).unwrap().draw(number);
            let (member, (min, max)) = (draw(&whole, 1, 0), original.range().unwrap());
            assert_eq!((member.dtype(), member.masked()), (original.dtype(), original.masked()));
            for (drawn, value) in
                member.values().iter().zip(field.values().unwrap().values().iter())
            {
                let is_plausible = (drawn - value).abs() <= field.metadata().max_error()
                    && (min..=max).contains(&drawn);
                assert!(is_plausible || drawn.is_nan() && value.is_nan(), "{drawn} from {value}");
            }
            for other in [draw(&whole, 2, 0), draw(&whole, 1, 1)] {
                let differs = other.values().as_bytes() != member.values().as_bytes();
                assert_eq!(
                    differs,
                    field.metadata().max_error() > 0.0,
                    "{compressor} at {rel_bound}"
                );
            }
            for _ in 0..5 {
                let extents = original.shape().extents().to_vec();
                let size: Vec<usize> = extents
                    .iter()
                    .map(|&extent| 1 + (dice.uniform() * extent as f64) as usize)
                    .collect();
                let region = dice.region(original.shape(), &size);
                let expected = offsets(&region, &extents)
                    .into_iter()
                    .map(|cell| member.values().get(cell).to_bits());
                assert!(
                    draw(&region, 1, 0).values().iter().map(f64::to_bits).eq(expected),
                    "{region}"
                );
            }
        }
    }
}

#[test]
fn members_bracket_analyses_on_every_rank_and_under_masks() {
    type Analysis = fn(&[f64]) -> f64;
    let analyses: [Analysis; 4] = [
        |x| x.iter().sum(),
        |x| x.iter().copied().fold(f64::MIN, f64::max),
        |x| x.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum(),
        |x| x.iter().zip(0..).map(|(x, step)| (x - 0.1) * f64::from(step % 5 - 2)).sum(),
    ];
    let mut dice = Dice(2);
    for original in every_kind() {
        let (extents, mut scores) = (original.shape().extents().to_vec(), Vec::new());
        let size = [&[48][..], &[6, 8], &[2, 4, 8], &[2, 2, 3, 6]][extents.len() - 1];
        for compressor in COMPRESSORS {
            let field = stored(&original, compressor, 2e-3);
            let sampler = field.members(&Region::whole(original.shape()), 1).unwrap();
            let members: Vec<Field> = (0..MEMBERS).map(|number| sampler.draw(number)).collect();
            for _ in 0..200 {
                let cells = offsets(&dice.region(original.shape(), size), &extents);
                let valid = |field: &Field| -> Vec<f64> {
                    cells
                        .iter()
                        .map(|&cell| field.values().get(cell))
                        .filter(|x| !x.is_nan())
                        .collect()
                };
                let (truth, drawn): (_, Vec<_>) =
                    (valid(&original), members.iter().map(valid).collect());
                for analyse in analyses.iter().filter(|_| !truth.is_empty()) {
                    let results: Vec<f64> = drawn.iter().map(|values| analyse(values)).collect();
                    let (mean, deviation, _) = crate::common::spread(&results);
                    let miss = (analyse(&truth) - mean).abs() - 1e-9 * mean.abs();
                    scores.push(miss / (deviation * (25f64 / 23.0).sqrt()));
                }
            }
        }
        let beyond =
            |t: f64| scores.iter().filter(|&&score| score > t).count() as f64 / scores.len() as f64;
        let (sure, likely) = (beyond(3.317), beyond(2.069));
        assert!(
            sure <= 0.01 && (0.02..=0.07).contains(&likely),
            "{}: {sure:.4} and {likely:.4}",
            original.shape()
        );
    }
}

#[test]
fn on_linear_questions_members_agree_with_the_closed_form() {
    let (original, mut dice) = (real("cesm1_T.npy"), Dice(3));
    for compressor in COMPRESSORS {
        let field = stored(&original, compressor, 1e-3);
        for (text, size) in [
            ("mean(T)", [1, 1, 1]),
            ("mean(T)", [1, 1, 144]),
            ("mean(T)", [6, 20, 30]),
            ("trend(T, 0)", [12, 4, 4]),
        ] {
            let regions: Vec<Region> =
                (0..60).map(|_| dice.region(original.shape(), &size)).collect();
            let question = || Question::new(text, &[("T", &field)]).unwrap();
            let [closed, drawn] = [question(), question().by_members()].map(|question| {
                question.answers(&regions).unwrap().map(Result::unwrap).collect::<Vec<_>>()
            });
            let pairs = || closed.iter().zip(&drawn);
            let shifts: Vec<f64> = pairs().map(|(a, b)| (b.bias - a.bias) / a.sigma).collect();
            let ratios: Vec<f64> = pairs().map(|(a, b)| b.sigma / a.sigma).collect();
            let [(shift, scatter, _), (ratio, ..)] =
                [shifts, ratios].map(|all| crate::common::spread(&all));
            // Of 32 members, the mean is known to 0.18 deviations and the deviation to 13%. Twice that is allowed.
            assert!(
                shift.hypot(scatter) < 0.36 && (0.74..1.26).contains(&ratio),
                "{compressor}, {text} on {size:?}: {shift:.2} {scatter:.2} {ratio:.2}"
            );
        }
    }
}

#[test]
fn members_keep_the_whole_mean_of_a_field_whose_values_pile_up_at_zero() {
    let original = real("cesm1_CLOUD.npy");
    for compressor in COMPRESSORS {
        let field = stored(&original, compressor, 1e-2);
        let question = Question::new("mean(x)", &[("x", &field)]).unwrap();
        let (closed, drawn) = (question.ask(":").unwrap(), question.by_members().ask(":").unwrap());
        let ([low, high], shift) =
            (drawn.interval.unwrap(), (drawn.bias - closed.bias) / closed.sigma);
        assert!(
            (low..high).contains(&original.mean().unwrap()) && shift.abs() < 1.0,
            "{compressor}: {shift}"
        );
    }
}

#[test]
fn the_command_repeats_on_any_number_of_threads_and_for_any_compressors_output() {
    let sandbox = Sandbox::new();
    sandbox.ok("topiq compress $PROJECT/data/tas_monthly.nc:tas -c zfp --rel 1e-3 -o t.zfp
        topiq decompress t.zfp -o t.npy
        topiq profile $PROJECT/data/tas_monthly.nc:tas t.npy -o t.npy.topiq
        RAYON_NUM_THREADS=1 topiq sample t.zfp --members 5 --seed 7 -o one.npy
        RAYON_NUM_THREADS=3 topiq sample t.npy --members 5 --seed 7 -o three.npy
        cmp one.npy three.npy");
    assert_eq!(
        sandbox.json("topiq info one.npy --json")["shape"],
        serde_json::json!([5, 12, 96, 192])
    );
    sandbox.refuses("topiq sample t.zfp --members 2 -o m.zarr", &[".npy or .nc"]);
    sandbox.refuses("topiq sample t.npy --members 2 -o t.npy", &["would overwrite"]);
    sandbox.refuses("topiq sample t.zfp.topiq --members 2 -o m.npy", &["decompressed values"]);
    sandbox.refuses("topiq query 'max(T)' --field T=t.zfp.topiq", &["decompressed values"]);
    sandbox.refuses("topiq query 'median(T)' --field T=t.zfp --model paper", &["refined model"]);
    let old = "$PROJECT/tests/golden/v1/index.sz3";
    sandbox.refuses(
        &format!("topiq sample {old} --members 2 -o m.npy"),
        &["version 1", "topiq profile"],
    );
    sandbox
        .refuses(&format!("topiq query 'max(x)' --field x={old}"), &["version 1", "topiq profile"]);
    assert!(!sandbox.path("m.npy").exists());
}

#[test]
fn memory_does_not_grow_with_the_number_of_members() {
    let sandbox = Sandbox::new();
    sandbox.ok("topiq compress $PROJECT/data/cesm1_T.npy -c zfp --rel 1e-3 -o t.zfp");
    // 200 members are 330 MB.
    for output in ["m.npy", "m.nc"] {
        sandbox.ok(&format!(
            "ulimit -d 200000; RAYON_NUM_THREADS=2 topiq sample t.zfp --members 200 -o {output}"
        ));
        assert!(sandbox.path(output).metadata().unwrap().len() > 330_000_000);
        sandbox.ok(&format!("rm {output}"));
    }
}
