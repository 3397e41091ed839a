//! A net's layers run in the right order, or the net is refused.

use serde_json::{Map, json};
use topiq::field::Region;
use topiq::qoi::{Activation, Direct, Expression, Net, Scope};

use crate::common::{Sandbox, doubles};

/// Tensors by name and shape. Each one's values follow from its place in the list.
type Tensors<'a> = [(&'a str, &'a [usize])];

fn element(tensor: usize, offset: usize) -> f64 {
    ((7 * tensor + 3 * offset + 1) as f64).sin()
}

fn save(sandbox: &Sandbox, tensors: &Tensors) {
    let (mut header, mut data) = (Map::new(), Vec::new());
    for (place, (name, shape)) in tensors.iter().enumerate() {
        let start = data.len();
        data.extend((0..shape.iter().product()).flat_map(|at| element(place, at).to_le_bytes()));
        let entry = json!({"dtype": "F64", "shape": shape, "data_offsets": [start, data.len()]});
        header.insert(name.to_string(), entry);
    }
    let header = serde_json::to_vec(&header).unwrap();
    sandbox.write("net", [&(header.len() as u64).to_le_bytes()[..], &header, &data].concat());
}

/// The net's value at 0, 1, 2, if the tensors run as listed, each matrix with any bias after it.
fn by_hand(tensors: &Tensors) -> f64 {
    let mut signal = vec![0.0, 1.0, 2.0];
    for (place, (_, shape)) in tensors.iter().enumerate() {
        signal = match **shape {
            [outputs, inputs] => {
                let input = |at: usize| if place == 0 { signal[at] } else { f64::tanh(signal[at]) };
                let row =
                    |row| (0..inputs).map(|at| element(place, row * inputs + at) * input(at)).sum();
                (0..outputs).map(row).collect()
            }
            _ => signal.iter().enumerate().map(|(at, value)| value + element(place, at)).collect(),
        };
    }
    signal[0]
}

fn evaluate(tensors: &Tensors, order: &[&str]) -> topiq::Result<f64> {
    let (sandbox, x) = (Sandbox::new(), doubles("3", |cell| cell as f64));
    save(&sandbox, tensors);
    let order: Vec<String> = order.iter().map(|name| name.to_string()).collect();
    let net = Net::load_in_order(&sandbox.path("net"), Some(Activation::Tanh), &order)?;
    let expression = Expression::compile("f(x)", &Scope::default().field("x", &x).net("f", net))?;
    Direct::new(&expression).value(&[&x], &Region::whole(x.shape()))
}

#[test]
fn layers_run_in_the_only_order_that_chains_with_their_own_biases() {
    let nets: [&Tensors; 5] = [
        &[
            ("in.weight", &[4, 3]),
            ("in.bias", &[4]),
            ("hidden.weight", &[4, 4]),
            ("hidden.bias", &[4]),
            ("head.weight", &[1, 4]),
            ("head.bias", &[1]),
        ],
        &[("w1", &[4, 3]), ("w2", &[4, 4]), ("b2", &[4]), ("w10", &[4, 4]), ("w11", &[1, 4])],
        &[("Wx", &[4, 3]), ("bx", &[4]), ("Wh", &[4, 4]), ("bh", &[4]), ("Wout", &[1, 4])],
        &[("A1", &[4, 3]), ("b1", &[4]), ("A2", &[1, 4]), ("b2", &[1])],
        &[
            ("0.up", &[5, 3]),
            ("0.down", &[3, 5]),
            ("1.up", &[5, 3]),
            ("1.down", &[3, 5]),
            ("out", &[1, 3]),
        ],
    ];
    for tensors in nets {
        assert!((evaluate(tensors, &[]).unwrap() - by_hand(tensors)).abs() < 1e-9, "{tensors:?}");
    }
}

#[test]
fn an_ambiguous_order_is_refused_until_it_is_stated() {
    let tensors: &Tensors = &[
        ("z.weight", &[4, 3]),
        ("y.weight", &[4, 4]),
        ("x.weight", &[4, 4]),
        ("out.weight", &[1, 4]),
    ];
    let error = |order: &[&str]| evaluate(tensors, order).unwrap_err().to_string();
    assert!(error(&[]).contains("ambiguous"));
    assert!(error(&["z", "y", "out"]).contains("each of its layers"));
    assert!(error(&["y", "z", "x", "out"]).contains("do not chain"));
    let value = evaluate(tensors, &["z", "y.weight", "x", "out"]).unwrap();
    assert!((value - by_hand(tensors)).abs() < 1e-9);
}

#[test]
fn a_vector_that_is_no_layers_bias_is_refused_by_name() {
    for stray in ["1.weight", "1.bias", "0.gamma", "norm0.bias", "0.running_mean"] {
        let tensors: &Tensors =
            &[("0.weight", &[4, 3]), (stray, &[4]), ("2.weight", &[1, 4]), ("2.bias", &[1])];
        let error = evaluate(tensors, &[]).unwrap_err().to_string();
        assert!(error.contains(&format!("`{stray}`")), "{error}");
    }
}

#[test]
fn saved_nets_give_numpys_values_and_a_flag_states_the_order() {
    let sandbox = Sandbox::new();
    sandbox
        .ok("cp $PROJECT/tests/data/faults/* .; topiq compress x.npy -c sz3 --abs 1e-6 -o x.sz3");
    let ask = |net: &str| format!("topiq query 'f(x)' --field x=x.sz3 --json --net f={net}");
    let is = |net, expected: f64| {
        (sandbox.json(&ask(net))["value"].as_f64().unwrap() - expected).abs() < 1e-4
    };
    assert!(is("net_two_blocks.npz:tanh", -0.63834) && is("net_fc_out.safetensors:tanh", -2.67365));
    assert!(is("net_two_blocks.npz:tanh:encoder.0,encoder.2,head.0,head.2", -0.63834));
    assert!(!is("net_two_blocks.npz:tanh:encoder.0,head.0,encoder.2,head.2", -0.63834));
    sandbox.refuses(&ask("net_rmsnorm.safetensors:tanh"), &["`1.weight`"]);
}
