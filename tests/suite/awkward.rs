//! Input that the bare compressors get wrong. `round_trip` asserts the bound and the mask.

use proptest::prelude::*;
use topiq::field::{Field, Region, Shape, Values};
use topiq::metadata::Metadata;
use topiq::propagate::Refined;
use topiq::qoi::{Expression, Scope};

use crate::common::{
    COMPRESSORS, Dice, Sandbox, doubles, round_trip, seeded_cases, shape, singles,
};

fn near_280(cell: usize) -> f64 {
    280.0 + (0.05 * cell as f64).sin()
}

/// Asserts that every compressor holds the bound by itself, with nothing to correct.
fn assert_clean(field: &Field) {
    for compressor in COMPRESSORS {
        assert!(
            round_trip(field, compressor, 1e-3).0.corrected() * 50 <= field.shape().cells(),
            "{compressor} on {}",
            field.shape()
        );
    }
}

#[test]
fn one_nan_is_kept_from_the_compressor() {
    assert_clean(&singles("32x32", |cell| if cell == 500 { f64::NAN } else { near_280(cell) }));
}

#[test]
fn one_infinity_or_fill_value_spoils_no_neighbour() {
    for hole in [f32::INFINITY, f32::NEG_INFINITY, 1e30] {
        let values = Values::F32(
            (0..1024).map(|cell| if cell == 500 { hole } else { near_280(cell) as f32 }).collect(),
        );
        let field = Field::with_fill_values(shape("32x32"), values, &[1e30]).unwrap();
        for compressor in COMPRESSORS {
            let (compressed, restored) = round_trip(&field, compressor, 1e-3);
            assert!(
                compressed.abs_bound() < 0.0021
                    && (compressor != "zfp" || compressed.corrected() == 0)
            );
            assert_eq!(restored.restored().get(500), f64::from(hole));
        }
    }
}

#[test]
fn a_constant_field_is_exact_and_tiny() {
    for compressor in COMPRESSORS {
        let (compressed, _) = round_trip(&singles("64x64", |_| 280.0), compressor, 1e-3);
        assert!(compressed.abs_bound() == 0.0 && compressed.to_bytes().len() < 64);
    }
}

#[test]
fn values_near_the_bottom_of_the_type_hold_the_bound() {
    assert_clean(&singles("16x16", |cell| 1e-31 * (0.05 * cell as f64).sin()));
    assert_clean(&doubles("16x16", |cell| 1e-31 * (0.05 * cell as f64).sin()));
}

#[test]
fn a_bound_below_the_resolution_is_held_by_correcting() {
    let field = singles("64x64", near_280);
    assert!(round_trip(&field, "sperr", 1e-5).0.corrected() > 0);
    for compressor in COMPRESSORS {
        for bound in [1e-5, 1e-9, 1e-30] {
            assert_eq!(round_trip(&field, compressor, bound).1.values(), field.values());
        }
    }
}

#[test]
fn few_values_axes_of_one_and_every_rank_are_taken() {
    for extents in [
        "1",
        "3",
        "7",
        "2x2",
        "33",
        "1x500",
        "500x1",
        "4x1x50",
        "1x1x1x64",
        "3x4x5x6",
        "2x2x2x9",
        "1x3x4x1x5x6",
    ] {
        assert_clean(&doubles(extents, near_280));
    }
}

#[test]
fn five_real_axes_are_refused_with_the_remedy() {
    assert!("2x2x2x2x2".parse::<Shape>().unwrap_err().to_string().contains("as in 4x2x2x2"));
}

#[test]
fn doubles_read_as_singles_draw_a_warning_and_crash_nothing() {
    let sandbox = Sandbox::new();
    doubles("32x32", near_280).save(&sandbox.path("x.raw")).unwrap();
    for compressor in COMPRESSORS {
        let outcome = sandbox.ok(&format!(
            "topiq compress x.raw --shape 32x64 --compressor {compressor} --rel 1e-3 -o x.c"
        ));
        assert!(outcome.stderr.contains("f64 read as f32"), "{}", outcome.stderr);
    }
}

#[test]
fn a_wholly_masked_field_is_stored_and_has_no_answer() {
    let sandbox = Sandbox::new();
    singles("9x9", |_| f64::NAN).save(&sandbox.path("x.npy")).unwrap();
    sandbox.ok("topiq compress x.npy --compressor zfp --rel 1e-3 -o x.c; topiq decompress x.c -o y.npy; cmp x.npy y.npy");
    for path in ["x.c", "x.c.topiq", "x.c.topiq --model paper"] {
        sandbox.refuses(&format!("topiq query 'mean(x)' --field x={path}"), &["no valid cell"]);
    }
}

proptest! {
    #![proptest_config(seeded_cases(600))]

    #[test]
    fn any_field_round_trips_and_its_error_is_predicted(
        extents in prop::collection::vec(1..14usize, 1..=4),
        (magnitude, bound) in (-36..35, -9..0),
        (holes, offset) in (prop::sample::select(&[0.0, 0.0, 0.1, 0.9][..]), prop::sample::select(&[0.0, 1000.0][..])),
        (compressor, is_double, seed) in (prop::sample::select(&["sz3", "sperr", "zfp", "uniform"][..]), any::<bool>(), any::<u64>()),
    ) {
        let (mut dice, extents) = (Dice(seed), Shape::new(&extents).unwrap().to_string());
        let value = |cell: usize| if cell > 0 && dice.uniform() < holes { f64::NAN } else { 10f64.powi(magnitude) * (offset + (cell as f64 / 9.0).sin() + dice.uniform()) };
        let field = if is_double { doubles(&extents, value) } else { singles(&extents, value) };
        let (_, restored) = round_trip(&field, compressor, 10f64.powi(bound));

        let bytes = Metadata::profile(&field, &restored).unwrap().to_bytes();
        let metadata = Metadata::from_bytes(&bytes).unwrap();
        prop_assert!(bytes.len() <= 4096 && metadata.describes(&restored) && metadata.to_bytes() == bytes);
        let expression = Expression::compile("sum(x)", &Scope::default().profiled("x", &metadata)).unwrap();
        let prediction = Refined::new(&expression, &[&metadata]).unwrap().predict(&Region::whole(field.shape())).unwrap();
        let errors = restored.values().iter().zip(field.values().iter()).map(|(is, was)| is - was);
        let error: f64 = errors.filter(|error| !error.is_nan()).sum();
        prop_assert!((error - prediction.bias).abs() <= 5.0 * prediction.sigma, "{error:e} against {prediction:?}");
    }
}
