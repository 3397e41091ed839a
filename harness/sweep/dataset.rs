//! A config's `[[dataset]]`: fields of one shape, and the QoIs asked of them.

use std::io::Write;
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::pictures::PictureSpec;
use super::qoi::QoiSpec;
use crate::error::{Within, ensure, invalid};
use crate::field::{ByteOrder, Dtype, Field, Loaded, Shape, Source, Synthetic, Values, npy};
use crate::qoi::{Activation, Expression, Net, Scope};
use crate::support::text;
use crate::{Error, Result};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Dataset {
    pub name: String,
    pub shape: Option<Shape>,
    dtype: Option<Dtype>,
    pub block: Shape,
    pub meta_block: Option<Shape>,
    pub fields: IndexMap<String, FieldSpec>,
    #[serde(default)]
    pub qois: IndexMap<String, QoiSpec>,
    #[serde(default)]
    weights: IndexMap<String, FieldSpec>,
    #[serde(default)]
    nets: IndexMap<String, NetSpec>,
    /// The fields whose errors' covariance the paper's model is also scored with.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pairs: Vec<[String; 2]>,
    #[serde(default)]
    pub picture: PictureSpec,
    /// What its paths are relative to. A worker is told separately, so that moving the data redoes nothing.
    #[serde(skip)]
    pub folder: PathBuf,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FieldSpec {
    path: Option<String>,
    variable: Option<String>,
    slice: Option<String>,
    shape: Option<Shape>,
    dtype: Option<Dtype>,
    #[serde(default)]
    byte_order: ByteOrder,
    #[serde(default)]
    header_bytes: u64,
    fill_value: Option<f64>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    mask_invalid: bool,
    transform: Option<Transform>,
    synthetic: Option<Synthetic>,
    #[serde(default)]
    seed: u64,
    sample: Option<Sample>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct NetSpec {
    path: PathBuf,
    activation: Option<Activation>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    order: Vec<String>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Transform {
    Log1p,
}

/// Real fields that are built into the binary.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Sample {
    #[serde(rename = "cesm1_T")]
    Temperature,
    #[serde(rename = "cesm1_CLOUD")]
    Cloud,
    #[serde(rename = "tas_monthly")]
    MonthlyTemperature,
}

impl Dataset {
    pub fn is_synthetic(&self) -> bool {
        self.fields.values().any(FieldSpec::is_synthetic)
    }

    /// Refuses blank names, and the keys that would do nothing.
    pub fn check_keys(&self) -> Result<()> {
        ensure!(!self.name.trim().is_empty(), "a dataset's `name` is empty");
        let fields = self.fields.keys().map(|name| ("field", name));
        for (kind, name) in fields.chain(self.qois.keys().map(|name| ("QoI", name))) {
            ensure!(!name.trim().is_empty(), "dataset `{}`: a {kind}'s name is empty", self.name);
        }
        let names = || self.fields.keys().map(String::as_str);
        for name in self.pairs.iter().flatten() {
            ensure!(
                names().any(|known| known == name),
                "dataset `{}`: `pairs`: {}",
                self.name,
                text::unknown("field", name, names())
            );
        }
        let mut specs = self.fields.iter().chain(&self.weights);
        specs.try_for_each(|(name, spec)| {
            spec.check_keys().within(format_args!("dataset `{}`: field `{name}`", self.name))
        })
    }

    pub fn files(&self) -> Vec<PathBuf> {
        let arrays = self.fields.iter().chain(&self.weights).filter_map(|(_, spec)| {
            Some(Source::parse_in(spec.path.as_ref()?, &self.folder).files())
        });
        arrays.flatten().chain(self.nets.values().map(|net| self.folder.join(&net.path))).collect()
    }

    pub fn load(&self, name: &str, spec: &FieldSpec) -> Result<Loaded> {
        spec.load(&self.folder, self.shape, self.dtype).within(format_args!("field `{name}`"))
    }

    /// Adds the weights and nets to a scope that holds the fields, and compiles each QoI.
    pub fn compile(&self, mut scope: Scope) -> Result<Vec<Expression>> {
        for (name, spec) in &self.weights {
            let shape = self.shape.filter(|_| {
                spec.path.as_ref().is_none_or(|path| {
                    Source::parse_in(path, &self.folder).is_raw().unwrap_or(true)
                })
            });
            scope = scope.loaded_weights(
                name,
                spec.load(&self.folder, shape, self.dtype)
                    .within(format_args!("weights `{name}`"))?,
            );
        }
        for (name, spec) in &self.nets {
            scope = scope.net(
                name,
                Net::load_in_order(&self.folder.join(&spec.path), spec.activation, &spec.order)
                    .within(format_args!("net `{name}`"))?,
            );
        }
        self.qois
            .iter()
            .map(|(name, qoi)| {
                Expression::compile(&qoi.expression, &scope).within(format_args!("QoI `{name}`"))
            })
            .collect()
    }

    /// A QoI's name without the name of a field at its end: `net_T` is of the family `net`.
    pub fn family<'a>(&self, qoi: &'a str) -> &'a str {
        let stems = self
            .fields
            .keys()
            .filter_map(|field| qoi.strip_suffix(field.as_str())?.strip_suffix('_'));
        stems.filter(|stem| !stem.is_empty()).min_by_key(|stem| stem.len()).unwrap_or(qoi)
    }
}

impl FieldSpec {
    /// The shape, if this is a synthetic field, which is too slow to generate just to look at.
    pub fn synthetic_shape(&self, dataset: &Dataset) -> Option<Shape> {
        self.shape
            .or(dataset.shape)
            .filter(|_| self.is_synthetic() && self.path.is_none() && self.sample.is_none())
    }

    pub fn dtype(&self, dataset: &Dataset) -> Dtype {
        self.dtype.or(dataset.dtype).unwrap_or(Dtype::F32)
    }

    fn is_synthetic(&self) -> bool {
        self.synthetic.is_some()
    }

    fn check_keys(&self) -> Result<()> {
        let (is_file, is_sample) = (self.path.is_some(), self.sample.is_some());
        let misplaced = [
            ("variable", self.variable.is_some() && !is_file),
            ("slice", self.slice.is_some() && !is_file),
            ("byte_order", self.byte_order != ByteOrder::default() && !is_file),
            ("header_bytes", self.header_bytes > 0 && !is_file),
            ("fill_value", self.fill_value.is_some() && !is_file),
            ("mask_invalid", self.mask_invalid && !is_file),
            ("shape", self.shape.is_some() && is_sample),
            ("dtype", self.dtype.is_some() && is_sample),
            ("seed", self.seed > 0 && !self.is_synthetic()),
        ];
        let kind = if is_file {
            "path"
        } else if is_sample {
            "sample"
        } else {
            "synthetic"
        };
        misplaced.into_iter().find(|(_, is_misplaced)| *is_misplaced).map_or(Ok(()), |(key, _)| {
            Err(invalid!("`{key}` does not apply to a `{kind}` field; remove it"))
        })
    }

    fn load(&self, folder: &Path, shape: Option<Shape>, dtype: Option<Dtype>) -> Result<Loaded> {
        let shape = self.shape.or(shape);
        let bare = |field: Field| Loaded {
            field,
            coordinates: None,
            warnings: Vec::new(),
            unmerged_extents: None,
        };
        let mut loaded = match (&self.path, self.synthetic, self.sample) {
            (Some(path), None, None) => {
                let named = Source::parse_in(path, folder);
                Source {
                    variable: self.variable.clone().or(named.variable),
                    slice: self.slice.clone().or(named.slice),
                    shape,
                    dtype: self.dtype.or(dtype),
                    byte_order: self.byte_order,
                    header_bytes: self.header_bytes,
                    fill_values: Vec::from_iter(self.fill_value),
                    mask_invalid: self.mask_invalid,
                    path: named.path,
                }
                .load()?
            }
            (None, Some(kind), None) => {
                let shape = shape.ok_or_else(|| invalid!("a synthetic field needs a `shape`"))?;
                let field = kind.generate(shape, self.seed)?;
                bare(match self.dtype.or(dtype) {
                    Some(Dtype::F64) => {
                        Field::new(shape, Values::collect(Dtype::F64, field.values().iter()))?
                    }
                    _ => field,
                })
            }
            (None, None, Some(Sample::Temperature)) => {
                bare(npy::from_bytes(include_bytes!("../../data/cesm1_T.npy"))?)
            }
            (None, None, Some(Sample::Cloud)) => {
                bare(npy::from_bytes(include_bytes!("../../data/cesm1_CLOUD.npy"))?)
            }
            (None, None, Some(Sample::MonthlyTemperature)) => {
                netcdf_variable(include_bytes!("../../data/tas_monthly.nc"), "tas")?
            }
            _ => return Err(invalid!("give exactly one of `path`, `synthetic` and `sample`")),
        };
        if let Some(Transform::Log1p) = self.transform {
            let field = &loaded.field;
            let (min, _) = field.range().unwrap_or_default();
            ensure!(min > -1.0, "`log1p` needs values above -1, and the least is {min}");
            loaded.field = Field::new(
                field.shape(),
                Values::collect(field.dtype(), field.values().iter().map(f64::ln_1p)),
            )?;
        }
        Ok(loaded)
    }
}

/// Goes through a temporary file, because the NetCDF reader takes a path.
fn netcdf_variable(bytes: &[u8], variable: &str) -> Result<Loaded> {
    let file = tempfile::NamedTempFile::new()
        .and_then(|mut file| file.write_all(bytes).map(|()| file))
        .map_err(Error::io("write in", &std::env::temp_dir()))?;
    Source {
        path: file.path().to_owned(),
        variable: Some(variable.to_owned()),
        ..Source::default()
    }
    .load()
}
