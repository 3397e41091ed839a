//! Every public item of release 0.1.0, with its signature, so that a break does not compile.
//!
//! Add to this file at each release, and never change a line of it.

#![expect(clippy::type_complexity, reason = "signatures are written out")]

use std::borrow::Cow;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::str::FromStr;

use serde::Serialize;
use serde::de::DeserializeOwned;
use topiq::codec::{Bound, Codec, Compressed, Compressor, Layout, Positive, Registry};
use topiq::field::{
    ByteOrder, Coordinates, Dtype, Field, Loaded, Region, Shape, Source, Synthetic, Values,
};
use topiq::metadata::Metadata;
use topiq::propagate::{Model, Paper, Prediction, Refined, Warning, Warnings};
use topiq::qoi::{Activation, Direct, Expression, Net, Scope};
use topiq::{Error, Result};

macro_rules! implement {
    ($($kind:ty),+: $($bounds:tt)+) => {{
        fn check<T: $($bounds)+>() {}
        $(check::<$kind>();)+
    }};
}

fn _traits() {
    implement!(Error: std::error::Error + Send + Sync + 'static);
    implement!(Field, Loaded, Source, Coordinates, Region, Values: Clone + Debug + Send + Sync);
    implement!(Registry, Compressor, Scope: Clone + Send + Sync);
    implement!(Compressed, Metadata: Debug + Send + Sync);
    implement!(Expression, Net, Direct, Paper, Refined: Send + Sync);
    implement!(Shape, Dtype, ByteOrder, Synthetic, Activation: Copy + Debug + Eq + Send + Sync);
    implement!(Model, Warning, Warnings: Copy + Debug + Eq + Send + Sync);
    implement!(Positive, Bound, Prediction: Copy + Debug + PartialEq + Send + Sync);
    implement!(Layout: Copy + Debug + Send + Sync);
    implement!(Source, Coordinates, Values: PartialEq);
    implement!(Region: Eq);
    implement!(Shape: Hash + Into<Vec<usize>>);
    implement!(Positive: PartialOrd + TryFrom<f64, Error = Error>);
    implement!(Dtype: TryFrom<String, Error = Error>);
    implement!(Source, Coordinates, ByteOrder, Registry, Scope, Model, Warnings: Default);
    implement!(Shape, Dtype, Region, Positive, Model, Warning: Display);
    implement!(Shape, Dtype, Positive, Activation, Model: FromStr<Err = Error>);
    implement!(Shape, Dtype, ByteOrder, Source, Coordinates: Serialize + DeserializeOwned);
    implement!(Synthetic, Positive, Activation, Model: Serialize + DeserializeOwned);
    implement!(Warning: Serialize);
}

fn _error(error: Error) {
    let _: fn(Result<u8>) -> std::result::Result<u8, Error> = |result| result;
    let _: fn(&Error) -> &Error = Error::root;
    let _: [fn(String) -> Error; 4] =
        [Error::Invalid, Error::Damaged, Error::Codec, Error::Timeout];
    let _: fn(&'static str, PathBuf, std::io::Error) -> Error =
        |action, path, cause| Error::Io { action, path, cause };
    let _: fn(&'static str, u128, u128) -> Error =
        |what, found, limit| Error::Limit { what, found, limit };
    let _: fn(String, usize, String) -> Error =
        |message, offset, excerpt| Error::Expression { message, offset, excerpt };
    let _: fn(String, Box<Error>) -> Error = |place, cause| Error::Within { place, cause };
    let _ = matches!(error, Error::NoValidCell);
}

fn _field(source: Source, loaded: Loaded, values: Values, dtype: Dtype, order: ByteOrder) {
    let _: fn(Shape, Values) -> Result<Field> = Field::new;
    let _: fn(Shape, Values, &[f64]) -> Result<Field> = Field::with_fill_values;
    let _: fn(&Field) -> Shape = Field::shape;
    let _: fn(&Field) -> Dtype = Field::dtype;
    let _: fn(&Field) -> &Values = Field::values;
    let _: fn(&Field) -> Cow<Values> = Field::restored;
    let _: fn(&Field) -> usize = Field::masked;
    let _: fn(&Field) -> Option<(f64, f64)> = Field::range;
    let _: fn(&Field) -> Option<f64> = Field::mean;
    let _: fn(&Field, &Path) -> Result<()> = Field::save;

    let _: fn(&Coordinates) -> Option<&str> = Coordinates::units;
    let _: fn(&Coordinates, &Region) -> String = Coordinates::describe;

    let _: fn(Shape) -> Region = Region::whole;
    let _: fn(Shape, &[Range<usize>]) -> Result<Region> = Region::new;
    let _: fn(&str, Shape, Option<&Coordinates>) -> Result<Region> = Region::parse;
    let _: fn(&Region) -> usize = Region::cells;

    let _: usize = Shape::MAX_CELLS;
    let _: fn(&[usize]) -> Result<Shape> = Shape::new;
    let _: fn(&Shape) -> &[usize] = Shape::extents;
    let _: [fn(&Shape) -> usize; 2] = [Shape::rank, Shape::cells];

    let _: fn(&str) -> Source = Source::parse;
    let _: fn(&Source) -> Result<Loaded> = Source::load;
    let _: (PathBuf, Option<String>, Option<String>) = (source.path, source.variable, source.slice);
    let _: (Option<Shape>, Option<Dtype>) = (source.shape, source.dtype);
    let _: (ByteOrder, u64, Vec<f64>) =
        (source.byte_order, source.header_bytes, source.fill_values);
    let _: (Field, Option<Coordinates>, Vec<String>) =
        (loaded.field, loaded.coordinates, loaded.warnings);

    let _: fn(Synthetic, Shape, u64) -> Result<Field> = Synthetic::generate;
    let _: [Synthetic; 10] = [
        Synthetic::CloudFraction,
        Synthetic::HighCloudFraction,
        Synthetic::ClearSkyFlux,
        Synthetic::AllSkyFlux,
        Synthetic::DarkMatterDensity,
        Synthetic::BaryonDensity,
        Synthetic::Velocity,
        Synthetic::VortexTemperature,
        Synthetic::VortexWind,
        Synthetic::VortexPressure,
    ];

    let _: fn(Dtype) -> usize = Dtype::size;
    let _: fn(Vec<f32>) -> Values = Values::F32;
    let _: fn(Vec<f64>) -> Values = Values::F64;
    let _: fn(Dtype, usize) -> Values = Values::zeros;
    let _: fn(&Values) -> Dtype = Values::dtype;
    let _: fn(&Values) -> usize = Values::len;
    let _: fn(&Values) -> bool = Values::is_empty;
    let _: fn(&Values, usize) -> f64 = Values::get;
    let _: fn(&mut Values, usize, f64) = Values::set;
    let _: &dyn Iterator<Item = f64> = &Values::iter(&values);
    let _: fn(&Values) -> &[u8] = Values::as_bytes;
    let _: fn(&mut Values) -> &mut [u8] = Values::as_bytes_mut;

    // These three may be matched without a wildcard, so a new variant is a break.
    let (Values::F32(_) | Values::F64(_)) = values;
    let (Dtype::F32 | Dtype::F64) = dtype;
    let (ByteOrder::Little | ByteOrder::Big) = order;
}

fn _metadata() {
    let _: f64 = Metadata::UNEVEN;
    let _: fn(&Field, &Field) -> Result<Metadata> = Metadata::profile;
    let _: fn(&Field, &Field, Option<Shape>) -> Result<Metadata> = Metadata::profile_on;
    let _: fn(&Path) -> Result<Metadata> = Metadata::load;
    let _: fn(&Metadata, &Path) -> Result<()> = Metadata::save;
    let _: fn(&Metadata) -> Vec<u8> = Metadata::to_bytes;
    let _: fn(&[u8]) -> Result<Metadata> = Metadata::from_bytes;
    let _: [fn(&Metadata) -> Shape; 2] = [Metadata::shape, Metadata::block];
    let _: [fn(&Metadata) -> f64; 2] = [Metadata::max_error, Metadata::unevenness];
    let _: fn(&Metadata, &Field) -> bool = Metadata::describes;
}

fn _codec<C: Codec + 'static>(layout: Layout) {
    let _: fn(&C) -> String = C::version;
    let _: fn(&C) -> RangeInclusive<usize> = C::ranks;
    let _: fn(&C, &Values, &Layout) -> Result<Vec<u8>> = C::compress;
    let _: fn(&C, &[u8], &Layout) -> Result<Values> = C::decompress;

    let _: fn(Shape, Dtype, Positive) -> Layout = Layout::new;
    let _: (Shape, Dtype, Positive) = (layout.shape, layout.dtype, layout.abs_bound);

    let _: fn(f64) -> Result<Positive> = Positive::new;
    let _: fn(Positive) -> f64 = Positive::get;
    let _: [fn(Positive) -> Bound; 2] = [Bound::Absolute, Bound::Relative];
    let _: fn(Bound, &Field) -> f64 = Bound::absolute;

    let _: fn(&Field, &Compressor, Bound) -> Result<(Compressed, Field)> = Compressed::new;
    let _: fn(Compressed, Option<Coordinates>) -> Compressed = Compressed::with_coordinates;
    let _: fn(&Compressed, &Registry) -> Result<Field> = Compressed::decompress;
    let _: fn(&Compressed) -> Shape = Compressed::shape;
    let _: fn(&Compressed) -> Dtype = Compressed::dtype;
    let _: [fn(&Compressed) -> usize; 2] = [Compressed::masked, Compressed::corrected];
    let _: fn(&Compressed) -> f64 = Compressed::abs_bound;
    let _: fn(&Compressed) -> &str = Compressed::compressor;
    let _: fn(&Compressed) -> Option<&Coordinates> = Compressed::coordinates;
    let _: fn(&Compressed, &Metadata) -> bool = Compressed::is_described_by;
    let _: fn(&Path) -> Result<Compressed> = Compressed::load;
    let _: fn(&Compressed, &Path) -> Result<()> = Compressed::save;
    let _: fn(&Compressed) -> Vec<u8> = Compressed::to_bytes;
    let _: fn(&[u8]) -> Result<Compressed> = Compressed::from_bytes;

    let _: fn(Registry, &str, C) -> Registry = Registry::with;
    let _: fn(&Registry) -> Vec<&str> = Registry::names;
    let _: fn(&Registry, &str) -> Result<Compressor> = Registry::get;
    let _: fn(&Compressor) -> &str = Compressor::name;
    let _: fn(&Compressor) -> &dyn Codec = Compressor::codec;

    let _: fn(Registry) -> ExitCode = topiq::cli::main;
}

fn _qoi<'a>(_: &'a Expression) {
    let _: [Activation; 3] = [Activation::Sigmoid, Activation::Tanh, Activation::Relu];
    let _: fn(&Path, Option<Activation>) -> Result<Net> = Net::load;
    let _: fn(&Net) -> usize = Net::inputs;

    let _: fn(Scope, &str, &Field) -> Scope = Scope::field;
    let _: fn(Scope, &str, &Metadata) -> Scope = Scope::profiled;
    let _: fn(Scope, Option<&Coordinates>) -> Scope = Scope::coordinates;
    let _: fn(Scope, &str, Field) -> Scope = Scope::weights;
    let _: fn(Scope, &str, Net) -> Scope = Scope::net;

    let _: [usize; 3] = [Expression::MAX_BYTES, Expression::MAX_DEPTH, Expression::MAX_OPERATIONS];
    let _: fn(&str, &Scope) -> Result<Expression> = Expression::compile;
    let _: fn(&Expression) -> Shape = Expression::shape;
    let _: fn(&'a Expression, &Region) -> Vec<(&'a str, Region)> = Expression::cells_used;

    let _: fn(&'a Expression) -> Direct<'a> = Direct::new;
    let _: fn(&mut Direct<'a>, &[&Field], &Region) -> Result<f64> = Direct::value;
}

fn _propagate<'a>(_: &'a Expression, prediction: Prediction) {
    let _: [Model; 2] = [Model::Paper, Model::Refined];
    let _: fn(&'a Expression, &[&'a Metadata]) -> Result<Paper<'a>> = Paper::new;
    let _: fn(&mut Paper<'a>, &Region) -> Result<Prediction> = Paper::predict;
    let _: fn(&'a Expression, &[&'a Metadata]) -> Result<Refined<'a>> = Refined::new;
    let _: fn(Refined<'a>) -> Refined<'a> = Refined::prepared;
    let _: fn(&mut Refined<'a>, &Region) -> Result<Prediction> = Refined::predict;
    let _: fn(&mut Refined<'a>, &[&Field], &Region) -> Result<(f64, Prediction)> =
        Refined::predict_with_values;

    let _: (f64, f64, Warnings) = (prediction.bias, prediction.sigma, prediction.warnings);
    let _: fn(&Prediction, f64, f64) -> Result<[f64; 2]> = Prediction::interval;
    let _: fn(Warnings, Warning) -> bool = Warnings::contains;
    let _: &dyn Iterator<Item = Warning> = &Warnings::iter(prediction.warnings);
    let _: [Warning; 5] = [
        Warning::NearZero,
        Warning::UnevenErrors,
        Warning::NearThreshold,
        Warning::NeedsValues,
        Warning::EstimatedMask,
    ];
}

/// Has only the methods that the release required.
struct Verbatim;

impl Codec for Verbatim {
    fn version(&self) -> String {
        "1".into()
    }

    fn compress(&self, values: &Values, _: &Layout) -> Result<Vec<u8>> {
        Ok(values.as_bytes().to_vec())
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        let mut values = Values::zeros(layout.dtype, layout.shape.cells());
        values.as_bytes_mut().copy_from_slice(stream);
        Ok(values)
    }
}

#[test]
fn a_program_written_for_the_release_still_runs() -> Result<()> {
    let original = Synthetic::Velocity.generate("40x60".parse()?, 1)?;
    let registry = Registry::default().with("verbatim", Verbatim);
    let bound = Bound::Relative(Positive::new(1e-3)?);
    let (compressed, _) = Compressed::new(&original, &registry.get("verbatim")?, bound)?;
    let restored = Compressed::from_bytes(&compressed.to_bytes())?.decompress(&registry)?;
    assert_eq!(restored.values(), original.values());

    let metadata = Metadata::profile(&original, &restored)?;
    let expression = Expression::compile("mean(u^2)", &Scope::default().profiled("u", &metadata))?;
    let region = Region::parse("0:20, 10:50", original.shape(), None)?;
    let truth = Direct::new(&expression).value(&[&original], &region)?;
    let (value, prediction) =
        Refined::new(&expression, &[&metadata])?.predict_with_values(&[&restored], &region)?;
    assert!((value - truth).abs() <= 1e-12 * truth);
    assert_eq!((prediction.bias, prediction.sigma), (0.0, 0.0));
    Ok(())
}
