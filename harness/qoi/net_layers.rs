//! Telling from a file's tensors which are a net's layers, and in what order they run.

use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::Values;
use crate::support::text;

const MATRIX_WORDS: [&str; 6] = ["weight", "weights", "kernel", "w", "coef", "coefs"];
const BIAS_WORDS: [&str; 5] = ["bias", "biases", "b", "intercept", "intercepts"];
/// The search for an order is factorial in the layers of one size, which are ambiguous anyway.
const MOST_STEPS: usize = 100_000;
const HOW_TO_STATE: &str =
    "state the order, as in FILE:relu:first,second,last or a config's `order`";

pub(super) struct Tensor {
    pub name: String,
    pub extents: Vec<usize>,
    pub values: Values,
}

pub(super) struct Dense<'a> {
    pub matrix: &'a Tensor,
    pub bias: Option<&'a Tensor>,
}

/// Layers by their places in the file, and the axis of every matrix that runs over its outputs.
type Chain = (Vec<usize>, usize);

/// The layers as they run, and their matrices' axis of outputs. `is_ordered` says that the file's
/// format keeps the order in which the tensors were saved.
pub(super) fn arrange<'a>(
    tensors: &'a [Tensor],
    is_ordered: bool,
    stated: &[String],
) -> Result<(Vec<Dense<'a>>, usize)> {
    let layers = pair(tensors)?;
    let (order, axis) = if stated.is_empty() {
        // A writer that sorts by name has lost the order. Without biases that can't be told from chance.
        let is_sorted = tensors.is_sorted_by_key(|tensor| &tensor.name)
            && (tensors.len() > layers.len() || !follows_numbers(&layers));
        infer(&layers, is_ordered && !is_sorted)?
    } else {
        follow(&layers, stated)?
    };
    Ok((order.into_iter().map(|place| Dense { ..layers[place] }).collect(), axis))
}

/// The runs of letters and of digits, in lower case.
fn words(name: &str) -> Vec<String> {
    let letters: Vec<char> = name.to_lowercase().chars().collect();
    let kind = |next: &char| (next.is_alphabetic(), next.is_ascii_digit());
    let runs = letters.chunk_by(|a, b| kind(a) == kind(b));
    runs.filter(|run| run[0].is_alphanumeric()).map(String::from_iter).collect()
}

fn numbers(name: &str) -> Vec<u64> {
    words(name).iter().filter_map(|word| word.parse().ok()).collect()
}

/// What layers numbered in one series have in common.
fn series(name: &str) -> Vec<String> {
    words(name).into_iter().filter(|word| word.parse::<u64>().is_err()).collect()
}

/// The name without the word that gives its role, if it has one: `fc1.bias`, `b1` or `bout`.
fn stem(name: &str, roles: &[&str]) -> Option<Vec<String>> {
    let mut words = words(name);
    match words.iter().rposition(|word| roles.contains(&word.as_str())) {
        Some(place) => drop(words.remove(place)),
        None if words.len() == 1 && roles.contains(&words[0].get(..1)?) => drop(words[0].remove(0)),
        None => return None,
    }
    Some(words)
}

fn layer_name(matrix: &Tensor) -> Vec<String> {
    stem(&matrix.name, &MATRIX_WORDS).unwrap_or_else(|| words(&matrix.name))
}

/// Gives each matrix its bias, and refuses any tensor that is neither.
fn pair(tensors: &[Tensor]) -> Result<Vec<Dense<'_>>> {
    let is_bias_of = |bias: &Tensor, matrix: &Tensor| {
        stem(&bias.name, &BIAS_WORDS).is_some_and(|stem| stem == layer_name(matrix))
    };
    // A bias may be saved as one row or one column.
    let (matrices, mut vectors): (Vec<&Tensor>, Vec<&Tensor>) =
        tensors.iter().partition(|tensor| {
            let is_bias = || tensors.iter().any(|matrix| is_bias_of(tensor, matrix));
            tensor.extents.len() == 2 && !(tensor.extents.contains(&1) && is_bias())
        });
    ensure!(!matrices.is_empty(), "it holds no weight matrix");
    let mut layers: Vec<Dense> =
        matrices.iter().map(|&matrix| Dense { matrix, bias: None }).collect();
    let is_anonymous = tensors.iter().all(|tensor| {
        series(&tensor.name) == series(&tensors[0].name)
            && stem(&tensor.name, &MATRIX_WORDS).is_none()
    });
    if is_anonymous && !vectors.is_empty() {
        ensure!(
            vectors.len() == layers.len(),
            "it has {} matrices and {} vectors, whose names do not pair them; name them as in w1 and b1",
            layers.len(),
            vectors.len()
        );
        let mut numbered: Vec<&mut Dense> = layers.iter_mut().collect();
        numbered.sort_by_key(|layer| numbers(&layer.matrix.name));
        vectors.sort_by_key(|vector| numbers(&vector.name));
        numbered.into_iter().zip(vectors).for_each(|(layer, bias)| layer.bias = Some(bias));
        return Ok(layers);
    }
    for vector in vectors {
        let by_number = || {
            let is_bare =
                stem(&vector.name, &BIAS_WORDS).is_some() && series(&vector.name).len() == 1;
            let mut same = (0..matrices.len()).filter(|&place| {
                is_bare && numbers(&matrices[place].name) == numbers(&vector.name)
            });
            same.next().filter(|_| same.next().is_none())
        };
        let place =
            matrices.iter().position(|matrix| is_bias_of(vector, matrix)).or_else(by_number);
        let place = place.filter(|&place| layers[place].bias.is_none()).ok_or_else(|| {
            invalid!(
                "`{}` is not named as the bias of any matrix. Only fully connected layers are supported, with no norm or learned activation; name a layer's tensors as in fc1.weight and fc1.bias",
                vector.name
            )
        })?;
        layers[place].bias = Some(vector);
    }
    Ok(layers)
}

/// Whether `layer` can run after `previous`.
fn fits(previous: Option<&Dense>, layer: &Dense, axis: usize) -> bool {
    let extents = &layer.matrix.extents;
    previous.is_none_or(|previous| previous.matrix.extents[axis] == extents[1 - axis])
        && layer.bias.is_none_or(|bias| bias.values.len() == extents[axis])
}

/// The chain, if the layers lead in this order to one output.
fn chain(layers: &[Dense], order: Vec<usize>) -> Option<Chain> {
    let axis = [0, 1].into_iter().find(|&axis| {
        let last = order.iter().try_fold(None, |previous, &place| {
            fits(previous, &layers[place], axis).then_some(Some(&layers[place]))
        });
        last.flatten().is_some_and(|last| last.matrix.extents[axis] == 1)
    })?;
    Some((order, axis))
}

fn is_numbered_before(a: &Dense, b: &Dense) -> bool {
    let (a, b) = (&a.matrix.name, &b.matrix.name);
    series(a) == series(b) && numbers(a) < numbers(b)
}

fn follows_numbers(layers: &[Dense]) -> bool {
    let is_in_place =
        |(place, a): (usize, &Dense)| layers[place..].iter().all(|b| !is_numbered_before(b, a));
    layers.iter().enumerate().all(is_in_place)
}

fn follow(layers: &[Dense], stated: &[String]) -> Result<Chain> {
    let names = || layers.iter().map(|layer| layer.matrix.name.as_str());
    let find = |name: &String| {
        let by_stem = || layers.iter().position(|layer| layer_name(layer.matrix) == words(name));
        let place = names().position(|known| known == name).or_else(by_stem);
        place.ok_or_else(|| invalid!("{}", text::unknown("layer", name, names())))
    };
    let order = stated.iter().map(find).collect::<Result<Vec<usize>>>()?;
    ensure!(
        order.len() == layers.len() && (0..layers.len()).all(|place| order.contains(&place)),
        "the order must name each of its layers once: {}",
        text::join(names(), ", ")
    );
    let shapes = describe(order.iter().map(|&place| &layers[place]));
    chain(layers, order)
        .ok_or_else(|| invalid!("in that order its matrices do not chain to one output: {shapes}"))
}

/// The saved order, or else the only one that chains and keeps each numbered series in its order.
fn infer(layers: &[Dense], is_ordered: bool) -> Result<Chain> {
    let all = 0..layers.len();
    let saved = chain(layers, all.clone().collect()).filter(|_| is_ordered);
    if let Some(saved) = saved.clone().filter(|_| follows_numbers(layers)) {
        return Ok(saved);
    }
    let earlier =
        |layer: &Dense| all.clone().filter(|&a| is_numbered_before(&layers[a], layer)).collect();
    let mut found = Search::run(layers, layers.iter().map(earlier).collect())?;
    found.extend(saved);
    if found.is_empty() {
        found = Search::run(layers, vec![Vec::new(); layers.len()])?;
    }
    let names =
        |(order, _): &Chain| text::join(order.iter().map(|&place| &layers[place].matrix.name), ",");
    match &found[..] {
        [] => Err(invalid!("its matrices do not chain to one output: {}", describe(layers.iter()))),
        [only] => Ok(only.clone()),
        [first, second, ..] => Err(invalid!(
            "the order of its layers is ambiguous: both {} and {} chain; {HOW_TO_STATE}",
            names(first),
            names(second)
        )),
    }
}

fn describe<'a>(layers: impl Iterator<Item = &'a Dense<'a>>) -> String {
    let one = |layer: &Dense| {
        let bias = layer.bias.map(|bias| format!(" with {} biases", bias.values.len()));
        let Tensor { name, extents, .. } = layer.matrix;
        format!("{name} {}{}", text::join(extents, "x"), bias.unwrap_or_default())
    };
    text::join(layers.map(one), ", ")
}

struct Search<'a> {
    layers: &'a [Dense<'a>],
    /// For each layer, those that must run before it.
    earlier: Vec<Vec<usize>>,
    found: Vec<Chain>,
    steps: usize,
}

impl<'a> Search<'a> {
    /// Up to two orders that chain.
    fn run(layers: &'a [Dense<'a>], earlier: Vec<Vec<usize>>) -> Result<Vec<Chain>> {
        let mut search = Search { layers, earlier, found: Vec::new(), steps: 0 };
        [0, 1].into_iter().for_each(|axis| search.extend(&mut Vec::new(), axis));
        ensure!(
            search.steps < MOST_STEPS,
            "its layers have too many orders to try; {HOW_TO_STATE}"
        );
        Ok(search.found)
    }

    fn extend(&mut self, order: &mut Vec<usize>, axis: usize) {
        let layers = self.layers;
        let previous = order.last().map(|&place| &layers[place]);
        let is_whole = order.len() == layers.len()
            && previous.is_some_and(|last| last.matrix.extents[axis] == 1);
        if is_whole && self.found.iter().all(|(known, _)| known != order) {
            self.found.push((order.clone(), axis));
        }
        for (place, layer) in layers.iter().enumerate() {
            if self.found.len() < 2
                && self.steps < MOST_STEPS
                && !order.contains(&place)
                && fits(previous, layer, axis)
                && self.earlier[place].iter().all(|earlier| order.contains(earlier))
            {
                self.steps += 1;
                order.push(place);
                self.extend(order, axis);
                order.pop();
            }
        }
    }
}
