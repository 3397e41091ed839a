//! The expression language, by direct evaluation.

use proptest::prelude::*;
use topiq::field::{Field, Region};
use topiq::qoi::{Activation, Direct, Expression, Net, Scope};
use topiq::{Error, Result};

use crate::common::{doubles, project, seeded_cases};

/// On 3x4 fields: `x` counts from 0, `y` is 2 with its first cell masked, and `w` weighs the columns 1 to 4.
fn evaluate(text: &str, region: &str) -> Result<f64> {
    let (x, y) = (
        doubles("3x4", |cell| cell as f64),
        doubles("3x4", |cell| if cell == 0 { f64::NAN } else { 2.0 }),
    );
    let net = |file: &str, activation| Net::load(project(file).as_ref(), activation).unwrap();
    let scope = Scope::default()
        .field("x", &x)
        .field("y", &y)
        .weights("w", doubles("4", |cell| 1.0 + cell as f64))
        .weights("pair", doubles("2x2", |cell| cell as f64))
        .net("torch", net("tests/data/net.safetensors", None))
        .net("keras", net("tests/data/net.npz", Some(Activation::Tanh)));
    Direct::new(&Expression::compile(text, &scope)?)
        .value(&[&x, &y], &Region::parse(region, x.shape(), None)?)
}

fn assert_values(region: &str, cases: &[(&str, f64)]) {
    for (text, expected) in cases {
        let found = evaluate(text, region).unwrap();
        assert!((found - expected).abs() < 1e-12, "{text} is {found}, not {expected}");
    }
}

#[test]
fn operators_bind_as_in_mathematics() {
    assert_values(
        "0,3",
        &[
            ("-x^2", -9.0),
            ("2^x^0 + x", 5.0),
            ("x**-1 * 6", 2.0),
            ("12/x/2 - 1 - 1", 0.0),
            ("1 + x > 3.5", 1.0),
            ("a = x + 1; b = a * a; b - a;", 12.0),
        ],
    );
}

#[test]
fn every_function_gives_its_value() {
    let x = 3f64;
    let smooth = [
        ("sqrt(x)", x.sqrt()),
        ("exp(x)", x.exp()),
        ("log(x)", x.ln()),
        ("log1p(x)", 4f64.ln()),
        ("sin(x)", x.sin()),
        ("cos(x)", x.cos()),
        ("tanh(x)", x.tanh()),
    ];
    assert_values("0,3", &smooth);
    assert_values(
        "0,3",
        &[
            ("sigmoid(x)", 1.0 / (1.0 + (-x).exp())),
            ("relu(-x) + relu(x)", 3.0),
            ("abs(-x)", 3.0),
            ("min(x, y) * max(x, 5)", 10.0),
            ("y^x", 8.0),
        ],
    );
}

#[test]
fn aggregates_run_over_the_region_and_nest() {
    assert_values(
        "1:3,0:2",
        &[
            ("sum(x)", 26.0),
            ("mean(x)", 6.5),
            ("count()", 4.0),
            ("mean((x - mean(x))^2)", 4.25),
            ("count(x >= 5)", 3.0),
            ("mean(x < 5)", 0.25),
        ],
    );
}

#[test]
fn a_masked_cell_stays_out_of_just_the_sums_that_read_it() {
    assert_values(
        ":",
        &[
            ("count(y)", 11.0),
            ("count(x)", 12.0),
            ("mean(x + y)", 8.0),
            ("mean(x) + mean(y)", 7.5),
            ("mean(y, w)", 2.0),
        ],
    );
    assert!(matches!(evaluate("mean(y)", "0,0"), Err(Error::NoValidCell)));
}

#[test]
fn indices_are_absolute_and_leave_other_axes_to_the_region() {
    assert_values(
        ":,1:3",
        &[
            ("x[2,3] - x[-2,0]", 7.0),
            ("sum(x[2] - x[0])", 16.0),
            ("sum(x[0,:])", 6.0),
            ("sum(x[0,0:3] * x[:,0])", 20.0),
            ("sum(x[0+2,0:1+3:4])", 22.0),
            ("sum(x[1] - x[0,1])", 9.0),
        ],
    );
}

#[test]
fn weights_broadcast_to_the_field_or_else_to_the_region() {
    assert_values(
        "1:3,2:4",
        &[
            ("sum(x, w)", 120.0),
            ("mean(x, w)", 120.0 / 14.0),
            ("sum(w * x)", 120.0),
            ("sum(x, pair)", 60.0),
        ],
    );
}

/// The values are NumPy's, printed by `make_fixtures.py`.
#[test]
fn a_users_net_matches_numpy_in_either_layout() {
    assert_values(":", &[("torch(x)", -1.0252198802311077), ("keras(x)", -1.16570204277406)]);
}

#[test]
fn an_error_points_at_its_place() {
    let cases = [
        ("mean(x +)", 8, "expected a number"),
        ("mean(xx)", 5, "did you mean `x`"),
        ("1 + maen(x)", 4, "did you mean `mean`"),
        ("x[7,0]", 1, "outside axis 0"),
        ("mean(x", 6, "`)`"),
        ("x $ 1", 2, "`$`"),
        ("max(x, y, 1)", 0, "max(a, b) or max(x)"),
    ];
    for (text, place, cause) in cases {
        let Err(Error::Expression { offset, message, .. }) = evaluate(text, ":") else {
            panic!("{text} was accepted")
        };
        assert!(offset == place && message.contains(cause), "{text}: {message} at {offset}");
    }
}

#[test]
fn what_has_no_single_finite_value_is_refused() {
    for (text, cause) in [
        ("x", "wrap it in mean"),
        ("mean(1 / x)", "denominator"),
        ("sum(x[0] * x[:,0])", "cannot be combined"),
        ("torch(x[0])", "reads 12 cells"),
        ("sum(x, pair)", "broadcast"),
    ] {
        assert!(evaluate(text, ":").unwrap_err().to_string().contains(cause), "{text}");
    }
}

#[test]
fn expressions_past_the_limits_are_refused() {
    let many_constants: String = (0..5000).map(|number| format!("+{number}")).collect();
    for text in [
        "(".repeat(300) + "x",
        "-".repeat(300) + "x",
        "x+".repeat(40_000),
        format!("x{many_constants}"),
    ] {
        assert!(matches!(evaluate(&text, "0,0"), Err(Error::Limit { .. })));
    }
}

#[test]
fn a_tiny_error_is_not_lost_in_a_large_sum() {
    let field = |extra: f64| {
        doubles("2000x1000", move |cell| {
            1e7 + 0.1 * (cell % 7) as f64 + if cell == 12345 { extra } else { 0.0 }
        })
    };
    let (original, changed): (Field, Field) = (field(0.0), field(1.0));
    let expression =
        Expression::compile("sum(x)", &Scope::default().field("x", &original)).unwrap();
    let [before, after] = [&original, &changed].map(|field| {
        Direct::new(&expression).value(&[field], &Region::whole(field.shape())).unwrap()
    });
    assert!((after - before - 1.0).abs() < 0.005, "{}", after - before);
}

/// A pointwise expression of `x`, with its value where `x` is 3.
fn formula() -> impl Strategy<Value = (String, f64)> {
    let leaf = prop_oneof![
        Just(("x".to_owned(), 3.0f64)),
        (1..9).prop_map(|number: i32| (number.to_string(), number.into()))
    ];
    leaf.prop_recursive(5, 24, 2, |inner| {
        (inner.clone(), inner, 0..5).prop_map(|((a, left), (b, right), op)| match op {
            0 => (format!("({a} + {b})"), left + right),
            1 => (format!("({a} - {b})"), left - right),
            2 => (format!("{a} * {b}"), left * right),
            3 => (format!("max({a}, {b})"), left.max(right)),
            _ => (format!("-({a})"), -left),
        })
    })
}

proptest! {
    #![proptest_config(seeded_cases(600))]

    #[test]
    fn a_generated_formula_has_its_value((text, expected) in formula()) {
        let found = evaluate(&format!("mean({text} + 0 * x)"), "0,3").unwrap();
        prop_assert!((found - expected).abs() <= 1e-12 * expected.abs());
    }

    #[test]
    fn any_text_gives_a_finite_value_or_an_error(text in r#"(x|y|w|mean\(|sum\(|count\(|mlp\(|log\(|\)|\)|\(|\[|\]|[-+*/^,:;=<>"é. ]|[0-9]|1e999){0,14}"#) {
        prop_assert!(evaluate(&text, ":").map_or(true, f64::is_finite));
    }
}

#[test]
fn count_takes_any_condition_or_any_cell_and_refuses_what_is_neither() {
    assert_values(
        ":",
        &[
            ("count((x > 2) * (x < 6))", 3.0),
            ("count(max(x < 2, 1 - (x <= 8)))", 5.0),
            ("count(x - mean(x > 2))", 12.0),
            ("count(y[0,0]) + 2 * count(y[0,1])", 2.0),
        ],
    );
    for text in ["count(x * (x > 2))", "count(mean(x))"] {
        assert!(evaluate(text, ":").unwrap_err().to_string().contains("a field or a condition"));
    }
}
