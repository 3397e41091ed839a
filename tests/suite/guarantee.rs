//! The guaranteed interval: never broken, never passed by the statistical one, and no wider than it must be.

use std::path::Path;

use serde_json::{Value, json};
use topiq::field::{Field, Region};
use topiq::metadata::Metadata;
use topiq::propagate::Refined;
use topiq::qoi::{Activation, Direct, Expression, Guarantee, Net, Scope};

use crate::common::{Dice, Sandbox, doubles, project, shape, singles};

const INFINITY: f64 = f64::INFINITY;

fn pick<T: Copy>(dice: &mut Dice, choices: &[T]) -> T {
    choices[(dice.uniform() * choices.len() as f64) as usize]
}

/// An expression with a value for each cell.
fn cellwise(dice: &mut Dice, depth: usize) -> String {
    if depth == 0 {
        return pick(dice, &["x", "x", "y"]).to_owned();
    }
    let inner = cellwise(dice, depth - 1);
    let other = match pick(dice, &[0, 0, 1, 2, 3]) {
        0 => cellwise(dice, depth - 1),
        1 => aggregate(dice, depth - 1),
        2 => pick(dice, &["w", "0", "1", "0.1", "-3", "700"]).to_owned(),
        _ => inner.clone(),
    };
    operate(dice, inner, other)
}

fn operate(dice: &mut Dice, a: String, b: String) -> String {
    let functions =
        ["-", "sqrt", "exp", "log", "log1p", "sin", "cos", "tanh", "sigmoid", "relu", "abs"];
    let (left, right) = if dice.uniform() < 0.5 { (&a, &b) } else { (&b, &a) };
    match pick(dice, &[0, 0, 0, 1, 2, 3, 3, 3, 4]) {
        0 => format!("{}({a})", pick(dice, &functions)),
        1 => format!("({a})^({})", pick(dice, &["2", "3", "4", "-1", "-2", "1.5", "-0.5", "y"])),
        2 => format!("{}({left}, {right})", pick(dice, &["min", "max", "hypot"])),
        3 => format!("({left}) {} ({right})", pick(dice, &["+", "-", "*", "/"])),
        _ => format!("({left}) {} ({right})", pick(dice, &[">", ">=", "<", "<="])),
    }
}

fn aggregate(dice: &mut Dice, depth: usize) -> String {
    let inner = cellwise(dice, depth);
    match pick(dice, &[0, 0, 1, 2, 3, 4, 5, 6]) {
        0 => format!("mean({inner})"),
        1 => format!("sum({inner})"),
        2 => format!("mean({inner}, {})", pick(dice, &["w", "y"])),
        3 => format!("count(({inner}) > 0.5)"),
        4 => format!("sum({inner}) / count() + mlp(x)"),
        5 => format!("mean({inner}) * mean((x[1:] - x[:-1])^2)"),
        _ => format!("sum({inner}, w)"),
    }
}

/// An original and its round trip, with zeros of both signs, and errors that are often the whole bound.
fn random_trip(dice: &mut Dice, extents: &str) -> [Field; 2] {
    let (scale, offset) =
        (pick(dice, &[1e-20, 0.3, 1.0, 1.0, 40.0, 1e7]), pick(dice, &[0.0, 0.0, 5.0]));
    let (masked, floor) =
        (pick(dice, &[0.0, 0.0, 0.3]), pick(dice, &[-INFINITY, -INFINITY, 0.0, -0.0]));
    let is_double = dice.uniform() < 0.5;
    let make = |extents: &str, value: &mut dyn FnMut(usize) -> f64| {
        if is_double { doubles(extents, value) } else { singles(extents, value) }
    };
    let original = make(extents, &mut |cell| {
        let value = scale * (offset + dice.normal());
        let is_masked = cell > 0 && dice.uniform() < masked;
        if is_masked {
            f64::NAN
        } else if value < floor {
            floor
        } else {
            value
        }
    });
    let (bound, style) =
        (scale * pick(dice, &[0.0, 1e-12, 1e-4, 1e-2, 0.5]), pick(dice, &[0, 1, 2, 3, 4]));
    let decompressed = make(extents, &mut |cell| {
        let (value, chance) = (original.values().get(cell), 2.0 * dice.uniform() - 1.0);
        value + bound * [1.0, -1.0, value.signum(), chance.signum(), chance][style]
    });
    [original, decompressed]
}

#[test]
fn no_random_statistic_breaks_its_guarantee() {
    let (mut dice, mut checked) = (Dice(12), 0);
    for _ in 0..40 {
        let extents = pick(&mut dice, &["700", "9x70", "5x6x7", "3x4x3x5"]);
        let trips = [(); 2].map(|()| random_trip(&mut dice, extents));
        let [originals, decompressed] = [0, 1].map(|side| trips.each_ref().map(|trip| &trip[side]));
        let metadata = trips.each_ref().map(|[was, is]| Metadata::profile(was, is).unwrap());
        let scope = Scope::default().profiled("x", &metadata[0]).profiled("y", &metadata[1]);
        let scope = scope.weights("w", doubles(extents, |_| 1.0 + dice.normal()));
        let calls = [
            "max(#)",
            "min(#)",
            "median(#)",
            "quantile(#, 0.3)",
            "std(#)",
            "corr(#, y)",
            "trend(#, 0)",
            "max(diff(#, -1) * y)",
        ];
        for call in calls.into_iter().cycle().take(48) {
            let depth = pick(&mut dice, &[0, 1, 2]);
            let text = call.replace('#', &cellwise(&mut dice, depth));
            let (expression, region) =
                (Expression::compile(&text, &scope).unwrap(), Region::whole(shape(extents)));
            let Ok(truth) = Direct::new(&expression).value(&originals, &region) else { continue };
            let mut guarantee = Guarantee::new(&expression, &metadata.each_ref()).unwrap();
            let [low, high] = guarantee.interval(&decompressed, &region).unwrap();
            assert!(low <= truth && truth <= high, "{text}: {truth} in {low}, {high}");
            let mut model = Refined::new(&expression, &metadata.each_ref()).unwrap();
            // Either may find no answer, and neither may crash.
            model.predict(&region).ok();
            if let Ok((value, prediction)) = model.predict_with_values(&decompressed, &region) {
                let [from, to] = prediction.interval(value, 0.997).unwrap();
                assert!(low <= from && from <= to && to <= high, "{text}");
            }
            checked += 1;
        }
    }
    assert!(checked > 1200, "{checked}");
}

#[test]
fn no_random_question_breaks_its_guarantee_or_reaches_outside_it() {
    let (mut dice, mut checked, mut bounded) = (Dice(11), 0, 0);
    for _ in 0..400 {
        let extents = pick(&mut dice, &["700", "9x70", "5x6x7", "3x4x3x5"]);
        let trips = [(); 2].map(|()| random_trip(&mut dice, extents));
        let [originals, decompressed] = [0, 1].map(|side| trips.each_ref().map(|trip| &trip[side]));
        let metadata = trips.each_ref().map(|[was, is]| Metadata::profile(was, is).unwrap());
        let weights =
            doubles(extents, |cell| if cell % 9 == 4 { f64::NAN } else { 1.0 + dice.normal() });
        let scope = Scope::default()
            .profiled("x", &metadata[0])
            .profiled("y", &metadata[1])
            .weights("w", weights);
        for _ in 0..15 {
            let depth = pick(&mut dice, &[0, 1, 1, 2, 3]);
            let (first, second) = (aggregate(&mut dice, depth), aggregate(&mut dice, 0));
            let text = if dice.uniform() < 0.5 { first } else { operate(&mut dice, first, second) };
            let expression = Expression::compile(&text, &scope).unwrap();
            let mut guarantee = Guarantee::new(&expression, &metadata.each_ref()).unwrap();
            let mut model = Refined::new(&expression, &metadata.each_ref()).unwrap();
            for most in [1, 3, usize::MAX] {
                let size: Vec<usize> =
                    shape(extents).extents().iter().map(|&extent| extent.min(most)).collect();
                let region = dice.region(shape(extents), &size);
                let Ok(truth) = Direct::new(&expression).value(&originals, &region) else {
                    continue;
                };
                let [low, high] = guarantee.interval(&decompressed, &region).unwrap();
                assert!(
                    low <= truth && truth <= high,
                    "{text} on {region}: {truth} in {low}, {high}"
                );
                (checked, bounded) = (checked + 1, bounded + usize::from((high - low).is_finite()));
                if let Ok((value, prediction)) = model.predict_with_values(&decompressed, &region) {
                    assert_eq!(prediction.guaranteed(), Some([low, high]));
                    let [from, to] = prediction.interval(value, 0.997).unwrap();
                    let [least, most] = prediction.error_interval(0.997).unwrap();
                    assert!(low <= from && from <= to && to <= high, "{text} on {region}");
                    assert!(value - high <= least && most <= value - low, "{text} on {region}");
                }
            }
        }
    }
    assert!(checked > 10_000 && bounded > checked * 3 / 4, "{bounded} of {checked} are bounded");
}

fn guaranteed(
    text: &str,
    [original, decompressed]: &[Field; 2],
    region: &str,
    scope: Scope,
) -> [f64; 2] {
    let metadata = Metadata::profile(original, decompressed).unwrap();
    let expression = Expression::compile(text, &scope.profiled("x", &metadata)).unwrap();
    let region = Region::parse(region, original.shape(), None).unwrap();
    Guarantee::new(&expression, &[&metadata]).unwrap().interval(&[decompressed], &region).unwrap()
}

#[test]
fn the_ends_are_those_worked_out_by_hand() {
    // The largest error is 0.5, and the range is from -4 to 8.
    let original = [-4.0, 0.0, 1.0, 2.5, f64::NAN, 8.0, 0.5];
    let decompressed = [-4.25, 0.25, 1.5, 2.0, f64::NAN, 8.0, 0.5];
    let trip = [original, decompressed].map(|values| doubles("7", |cell| values[cell]));
    let cases = [
        ("x[2]", [1.0, 2.0]),
        ("x[0]", [-4.0, -3.75]),
        ("x[5]", [7.5, 8.0]),
        ("x[3] - x[2]", [-0.5, 1.5]),
        ("mean(x[2:6])", [10.0 / 3.0, 12.5 / 3.0]),
        ("x[1]^2", [0.0, 0.5625]),
        ("x[1] * x[1]", [0.0, 0.5625]),
        ("x[1]^3", [-0.015625, 0.421875]),
        ("x[1]^4", [0.0, 0.31640625]),
        ("x[1]^-2", [1.0 / 0.5625, INFINITY]),
        ("x[1]^-1", [-INFINITY, INFINITY]),
        ("x[1] * x[0]", [-3.0, 1.0]),
        ("x[2] / x[0]", [-2.0 / 3.75, -0.25]),
        ("1 / x[1]", [-INFINITY, INFINITY]),
        ("1 / x[6]", [-INFINITY, INFINITY]),
        ("1 / relu(x[6])", [1.0, INFINITY]),
        ("mean(1 / relu(x[5:7]))", [0.5625, INFINITY]),
        ("tanh(1 / relu(x[6]))", [-1.0, 1.0]),
        ("sqrt(x[1])", [0.0, 0.75f64.sqrt()]),
        ("log(x[1])", [-INFINITY, 0.75f64.ln()]),
        ("hypot(x[1], x[0])", [3.75, 16.5625f64.sqrt()]),
        ("hypot(x[2], x[2])", [2f64.sqrt(), 8f64.sqrt()]),
        ("sin(x[2])", [1f64.sin(), 1.0]),
        ("cos(x[2])", [2f64.cos(), 1f64.cos()]),
        ("cos(2 * x[2])", [-1.0, 2f64.cos()]),
        // The exponential magnifies its argument's three steps outward: one for the cell, two for the product.
        ("exp(400 * x[2])", [400f64.next_down().next_down().next_down().exp(), INFINITY]),
        ("1 / (1 + exp(800 * x[2]))", [0.0, 0.0]),
        ("mean(abs(x[0:2]))", [1.875, 2.375]),
        ("sum(x - x) + mean(x[2:4] / x[2:4])", [1.0, 1.0]),
        ("mean(x) - mean(x)", [0.0, 0.0]),
        ("sum((x[2:4] - mean(x[2:4]))^2)", [0.0, 3.125]),
    ];
    for (text, expected) in cases {
        let found = guaranteed(text, &trip, ":", Scope::default());
        let agree = |(is, ought): (f64, f64)| {
            is == ought || (is - ought).abs() < 1e-13 * ought.abs().clamp(1.0, f64::MAX)
        };
        assert!(found.into_iter().zip(expected).all(agree), "{text}: {found:?}");
    }
    let exact = [
        ("count(x)", [6.0, 6.0]),
        ("count(x > 1)", [2.0, 3.0]),
        ("count(x >= 0.9)", [3.0, 4.0]),
        ("count(x >= 8)", [0.0, 1.0]),
        ("count(x > 8)", [0.0, 0.0]),
        ("count((x > 0) * (1 - (x > 2)))", [1.0, 4.0]),
        ("mean(x > -5)", [1.0, 1.0]),
    ];
    for (text, expected) in exact {
        assert_eq!(guaranteed(text, &trip, ":", Scope::default()), expected, "{text}");
    }
    let signed = Scope::default().weights("w", doubles("2", |cell| [2.0, -1.0][cell]));
    let [low, high] = guaranteed("sum(x, w)", &trip, "2:4", signed);
    assert!((low + 0.5).abs() < 1e-13 && (high - 2.5).abs() < 1e-13);
}

#[test]
fn a_largest_error_that_was_rounded_down_still_holds_its_cell() {
    let trip =
        [[-1e-20, -1.0, 1.0], [0.5, -1.0, 1.0]].map(|values| doubles("3", |cell| values[cell]));
    assert_eq!(Metadata::profile(&trip[0], &trip[1]).unwrap().max_error(), 0.5);
    let [low, high] = guaranteed("x[0]", &trip, ":", Scope::default());
    assert!(low <= -1e-20 && -1e-20 <= high);
}

#[test]
fn rounding_widens_neither_a_cell_nor_lossless_data() {
    let mut dice = Dice(3);
    let original = singles("40x50", |_| 300.0 + dice.normal());
    for bound in [2f64.powi(-2), 2f64.powi(-15)] {
        let trip = [original.clone(), singles("40x50", |cell| original.values().get(cell) + bound)];
        let [low, high] = guaranteed("mean(x)", &trip, "7,9", Scope::default());
        assert_eq!(high - low, 2.0 * bound);
    }
    let lossless = [original.clone(), original];
    for text in ["mean(x)", "sqrt(mean((x - mean(x))^2))", "mean(log(x) * sin(x)^2)", "mlp(x)"] {
        let [low, high] = guaranteed(text, &lossless, ":,:", Scope::default());
        assert!(low < high && high - low < 1e-9 * high.abs(), "{text}: {low}, {high}");
    }
}

#[test]
fn a_users_net_is_held_at_the_corners_of_its_inputs() {
    for activation in [Activation::Sigmoid, Activation::Tanh, Activation::Relu] {
        let net =
            || Net::load(Path::new(&project("tests/data/net.npz")), Some(activation)).unwrap();
        let mut dice = Dice(5);
        let decompressed = doubles("3x4", |cell| if cell == 5 { f64::NAN } else { dice.normal() });
        for _ in 0..100 {
            let original = doubles("3x4", |cell| {
                decompressed.values().get(cell) + pick(&mut dice, &[-0.01, 0.01])
            });
            let scope = Scope::default().net("f", net());
            let expression =
                Expression::compile("f(x)", &scope.clone().field("x", &original)).unwrap();
            let truth =
                Direct::new(&expression).value(&[&original], &Region::whole(shape("3x4"))).unwrap();
            let [low, high] = guaranteed("f(x)", &[original, decompressed.clone()], ":,:", scope);
            assert!(
                low < truth && truth < high && high - low < 2.0,
                "{activation:?}: {low}, {high}"
            );
        }
    }
}

#[test]
fn a_query_reports_the_guarantee_and_keeps_either_models_interval_inside_it() {
    let sandbox = Sandbox::new();
    sandbox.ok("topiq compress $PROJECT/data/cesm1_T.npy -c uniform --abs 0.25 -o T");
    let ends = |answer: &Value, key: &str| [0, 1].map(|end| answer[key][end].as_f64().unwrap());
    for model in ["refined", "paper"] {
        let ask = format!("topiq query 'mean(T)' --region 3,10,20 --model {model} --field T=T");
        let answer = sandbox.json(&format!("{ask} --json"));
        let ([low, high], value) = (ends(&answer, "guaranteed"), answer["value"].as_f64().unwrap());
        assert!((0.49..=0.5).contains(&(high - low)));
        // A uniform error's three sigma is 1.7 times its bound. Our model also reads the cell's neighbours.
        let [from, to] = ends(&answer, "interval");
        assert!(low <= from && from < to && to <= high, "{answer}");
        assert_eq!([from, to] == [low, high], model == "paper", "{answer}");
        assert_eq!(ends(&answer, "error_interval").map(|error| value - error), [to, from]);
        let printed = sandbox.ok(&ask).stdout;
        let shown = printed.split("guaranteed in [").nth(1).unwrap().split(']').next().unwrap();
        let shown: Vec<f64> = shown.split(", ").map(|end| end.parse().unwrap()).collect();
        assert!(shown[0] <= low && high <= shown[1] && shown[1] - shown[0] < 0.53, "{printed}");

        let bare = sandbox.json(&format!("{ask}.topiq --json"));
        let [least, most] = ends(&bare, "error_interval");
        assert!(bare.get("guaranteed").is_none() && least < 0.0 && most > 0.0);
        assert!(sandbox.ok(&format!("{ask}.topiq")).stdout.starts_with("error in [-0."));
    }
    let pole =
        "topiq query '1 / (T[3,10,20] - T[3,10,21] + T[3,10,21] - T[3,10,20] + 0.5)' --field T=T";
    assert_eq!(sandbox.json(&format!("{pole} --json"))["guaranteed"], json!([null, null]));
    assert!(sandbox.ok(pole).stdout.contains("guaranteed in [-inf, inf]"));
}
