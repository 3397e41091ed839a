//! No result depends on the order of the fields, or on one that is not read.

use topiq::field::{Field, Region};
use topiq::qoi::{Direct, Expression, Scope};

use crate::common::{Dice, Row, Sandbox, doubles, number, singles};

/// Two 64x96 fields, each with whole blocks masked where the other has none. Only `a` is double precision.
fn differently_masked() -> [Field; 2] {
    let mut dice = Dice(3);
    let mut wave = |cell: usize, is_masked: bool| {
        let smooth = ((cell / 96) as f64 / 7.0).sin() * ((cell % 96) as f64 / 11.0).cos();
        if is_masked { f64::NAN } else { 5.0 + smooth + 0.05 * dice.normal() }
    };
    [
        doubles("64x96", |cell| wave(cell, cell / 96 < 20 && cell % 96 < 40)),
        singles("64x96", |cell| wave(cell, cell / 96 > 40 && cell % 96 > 70)),
    ]
}

#[test]
fn an_expression_holds_the_fields_that_it_reads_in_its_own_order() {
    let [a, b] = differently_masked();
    let plain = doubles("64x96", |_| 1.0);
    let scope = Scope::default().field("a", &a).field("b", &b).field("c", &plain);
    for (text, read) in [
        ("mean(b)", "b"),
        ("mean(c * a) + mean(c)", "c a"),
        ("unused = a; mean(b) / count()", "b"),
        ("mean(b * a^0)", "b a"),
        ("mean(b) * sum(a)^0", "b"),
        ("unused = a; count(c)", "c"),
        ("a^0", "a"),
        // Only the masks bear on it, and `c` has none.
        ("count()", "a b"),
    ] {
        let expression = Expression::compile(text, &scope).unwrap();
        assert_eq!(expression.field_names().collect::<Vec<_>>().join(" "), read, "{text}");
    }
}

#[test]
fn the_regions_count_is_of_the_fields_that_are_read_in_any_order() {
    let [a, b] = differently_masked();
    let (cells, only_a, only_b) = (64.0 * 96.0, 20.0 * 40.0, 23.0 * 25.0);
    for [first, second] in [[("a", &a), ("b", &b)], [("b", &b), ("a", &a)]] {
        let scope = Scope::default().field(first.0, first.1).field(second.0, second.1);
        for (text, expected) in [
            ("count() + 0 * sum(a)", cells - only_a),
            ("unused = a; count() + 0 * sum(b)", cells - only_b),
            ("count() + 0 * sum(b) * sum(a)", cells - only_a - only_b),
            ("count()", cells - only_a - only_b),
        ] {
            let expression = Expression::compile(text, &scope).unwrap();
            let found =
                Direct::new(&expression).value(&[first.1, second.1], &Region::whole(a.shape()));
            assert_eq!(found.unwrap(), expected, "{text}, with `{}` first", first.0);
        }
    }
}

#[test]
fn a_compressors_scores_are_the_same_alone_beside_one_that_fails_and_in_any_order_of_fields() {
    let sandbox = Sandbox::new();
    for (name, field) in ["a.npy", "b.npy"].into_iter().zip(differently_masked()) {
        field.save(&sandbox.path(name)).unwrap();
    }
    let config = |fields: &[&str], qois: &str| {
        let fields: String =
            fields.iter().map(|name| format!("fields.{name}.path = '{name}.npy'\n")).collect();
        // `picky` copies single precision, and so fails on `a` alone.
        format!(
            "compressors = ['zfp']\nrel_bounds = [1e-3]\nregions = 40\nwith_values = true
            [external.picky]
            compress = ['sh', '-c', '[ $(wc -c < $0) = 24576 ] && cp $0 $1', '{{input}}', '{{output}}']
            decompress = ['cp', '{{input}}', '{{output}}']
            [[dataset]]\nname = 'coasts'\nblock = [8, 8]\n{fields}{qois}"
        )
    };
    let of_b = "qois.square_b = 'sum(b^2) / count()'\n";
    let all = format!("{of_b}qois.mean_a = 'mean(a)'\nqois.both = 'sum(b * a) / count()'\n");
    sandbox.write("ab.toml", config(&["a", "b"], &all));
    sandbox.write("ba.toml", config(&["b", "a"], &all));
    sandbox.write("b.toml", config(&["b"], of_b));
    let scores = |folder: &str, compressor: &str| -> Vec<Row> {
        let mut rows = sandbox.csv(&format!("{folder}/calibration.csv"));
        rows.retain(|row| row["compressor"] == compressor);
        rows
    };

    sandbox.ok("topiq sweep ab.toml --out alone; topiq sweep ba.toml --out swapped");
    let alone = scores("alone", "zfp");
    assert!(alone.len() == 30 && alone.iter().all(|row| number(row, "sigma_z") < 10.0));
    assert_eq!(scores("swapped", "zfp"), alone);
    sandbox.ok("topiq sweep b.toml --out only-b --compressor zfp,picky");
    assert_eq!(scores("only-b", "zfp"), alone[..10]);

    // One job at a time, so that the failing compressor is the first to write each memo.
    for order in ["ab", "ba"] {
        let beside =
            format!("topiq sweep {order}.toml --out {order} --compressor picky,zfp --jobs 1");
        for says in ["2 units", "1 unit"] {
            let outcome = sandbox.refuses(&beside, &["picky on coasts/a"]);
            assert!(outcome.stderr.starts_with(says), "{}", outcome.stderr);
            assert_eq!(scores(order, "zfp"), alone);
            assert_eq!(scores(order, "picky")[..10], scores("only-b", "picky"));
        }
    }
}
