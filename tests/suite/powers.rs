//! A power of zero is one in each of its base's cells.

use topiq::field::Region;
use topiq::qoi::{Direct, Expression, Scope};

use crate::common::doubles;

#[test]
fn a_power_of_zero_keeps_its_window_and_its_mask() {
    let x = doubles("3x4", |cell| cell as f64 - 2.0);
    let y = doubles("3x4", |cell| if cell == 11 { f64::NAN } else { 2.0 });
    let scope = Scope::default().field("x", &x).field("y", &y);
    for (text, expected) in [
        ("sum(x[0]^0)", 4.0),
        ("sum(x^(1 - 1)) + sum(y^0)", 23.0),
        ("count(y[2]^-0)", 3.0),
        ("sum(x * y^0)", 33.0),
        ("sum(x)^0", 1.0),
    ] {
        let expression = Expression::compile(text, &scope).unwrap();
        let value = Direct::new(&expression).value(&[&x, &y], &Region::whole(x.shape()));
        assert_eq!(value.unwrap(), expected, "{text}");
    }
}
