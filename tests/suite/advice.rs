//! Choosing a bound.

use topiq::field::Source;
use topiq::qoi::{Direct, Expression, Scope};

use crate::common::{Dice, Sandbox, doubles, project, round_trip};
use crate::misbehaving::zeroing_compressor;

const ADVISE: &str =
    "topiq advise 'mean(T)' --field T=$PROJECT/data/cesm1_T.npy --region-shape 4x16x16 --json";

#[test]
fn the_advice_holds_on_regions_drawn_elsewhere_and_beats_the_worst_case() {
    let advice = Sandbox::new().json(&format!("{ADVISE} --tolerance 0.02"));
    assert!(
        advice["candidates"]
            .as_array()
            .unwrap()
            .iter()
            .all(|candidate| candidate["round_trips"].as_u64().unwrap() <= 8)
    );
    // No error of a mean can pass the pointwise bound, so that is the worst case.
    assert!((advice["worst_case"]["abs_bounds"]["T"].as_f64().unwrap() / 0.02 - 1.0).abs() < 1e-6);
    assert!(advice["gain_over_worst_case"].as_f64().unwrap() > 1.5);

    let original = Source::parse(&project("data/cesm1_T.npy")).load().unwrap().field;
    let expression =
        Expression::compile("mean(T)", &Scope::default().field("T", &original)).unwrap();
    let (mut direct, mut dice) = (Direct::new(&expression), Dice(11));
    let mut coverage = |factor: f64| {
        let (_, restored) = round_trip(
            &original,
            advice["compressor"].as_str().unwrap(),
            factor * advice["rel_bound"].as_f64().unwrap(),
        );
        let regions = (0..30_000).map(|_| dice.region(original.shape(), &[4, 16, 16]));
        let within = regions.filter(|region| {
            (direct.value(&[&restored], region).unwrap()
                - direct.value(&[&original], region).unwrap())
            .abs()
                <= 0.02
        });
        within.count() as f64 / 30_000.0
    };
    assert!(coverage(1.0) >= 0.997 && coverage(1.3) < 0.997);
}

#[test]
fn it_says_when_no_bound_will_do() {
    Sandbox::new().refuses(
        &format!("{ADVISE} --tolerance 1e-15"),
        &["no bound will do", "\"compressor\":null"],
    );
}

#[test]
fn a_field_with_few_regions_is_checked_on_all_of_them() {
    let advise = "topiq advise 'mean(T)' --field T=$PROJECT/data/tas_monthly.nc:tas --tolerance 0.01 --compressor zfp --region-shape";
    let sandbox = Sandbox::new();
    assert!(sandbox.ok(&format!("{advise} 12x90x190")).stdout.contains("on all 21 regions"));
    assert!(sandbox.ok(&format!("{advise} 1x4x4")).stdout.contains("on 40000 regions that"));
}

#[test]
fn the_worst_case_of_a_threshold_holds_and_is_not_needlessly_tight() {
    let sandbox = Sandbox::new();
    // Values are whole numbers, so none can cross 10.5 under a bound of 0.5, and many can past it.
    doubles("64x64", |cell| (cell * 7 % 20) as f64).save(&sandbox.path("x.npy")).unwrap();
    let advise = |text: &str| {
        sandbox.json(&format!(
            "topiq advise '{text}' --field x=x.npy --region-shape 8x8 --tolerance 0.01 --json"
        ))
    };
    let bound = advise("mean(x > 10.5)")["worst_case"]["abs_bounds"]["x"].as_f64().unwrap();
    assert!((0.49..=0.5).contains(&bound), "{bound}");
    assert!(advise("mean(x) > 3")["worst_case"].is_null());
}

#[test]
fn a_broken_compressor_is_blamed_and_not_the_tolerance() {
    let sandbox = Sandbox::new();
    sandbox.write("bad.toml", zeroing_compressor());
    let outcome = sandbox.refuses(
        &format!("{ADVISE} --tolerance 0.02 --config bad.toml --compressor zeros"),
        &["does not hold its pointwise bound", "no compressor worked"],
    );
    assert!(!outcome.stderr.contains("loosen"));
}
