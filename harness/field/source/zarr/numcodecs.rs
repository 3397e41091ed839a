//! Undoing some filters of numcodecs, as a codec of `zarrs`.
//!
//! It has none of its own for most of these. Its `fixedscaleoffset` rounds through single precision, and
//! its `zfpy` lets a damaged chunk's header say how much memory to write.

use std::any::Any;
use std::borrow::Cow;
use std::sync::{Arc, Once};

use serde_json::{Value, json};
use zarrs::array::codec::api::{
    CodecRuntimePluginV3, PartialDecoderCapability, PartialEncoderCapability, register_codec_v3,
};
use zarrs::array::{
    ArrayBytesRaw, BytesRepresentation, BytesToBytesCodecTraits, Codec, CodecError,
    CodecMetadataOptions, CodecOptions, CodecTraits, RecommendedConcurrency,
};
use zarrs::metadata::Configuration;
use zarrs::metadata::v3::MetadataV3;
use zarrs::plugin::{ExtensionName, ZarrVersion};

use super::element::Element;
use crate::error::invalid;
use crate::field::source::data::{Data, DataKind, swap_bytes};
use crate::support::machine;

/// A name of our own, since the registry is shared with whoever else uses `zarrs` in this process.
const NAME: &str = "topiq.numcodecs";

#[derive(Debug)]
enum Filter {
    Lz4,
    #[cfg(feature = "zfp")]
    Zfp,
    Convert {
        from: Layout,
        to: Layout,
        step: Step,
    },
}

#[derive(Debug)]
struct Layout {
    element: Element,
    is_big_endian: bool,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Cast,
    Unscale { scale: f64, offset: f64 },
    Accumulate,
}

#[derive(Debug)]
struct Undo {
    filter: Filter,
    settings: Configuration,
}

/// The codec that undoes a filter; `None` if it is not one of these.
pub(super) fn for_zarrs(id: &str, settings: &Value) -> Option<Value> {
    static REGISTERED: Once = Once::new();
    REGISTERED.call_once(|| {
        let create = |metadata: &MetadataV3| {
            let settings = metadata.configuration().cloned().unwrap_or_default();
            let own = serde_json::to_value(&settings).unwrap_or_default();
            let filter = Filter::parse(own["id"].as_str().unwrap_or_default(), &own["settings"]);
            let filter = filter.ok_or("its settings are unknown")?;
            Ok(Codec::BytesToBytes(Arc::new(Undo { filter, settings })))
        };
        register_codec_v3(CodecRuntimePluginV3::new(|name| name == NAME, create));
    });
    Filter::parse(id, settings)?;
    Some(json!({"name": NAME, "configuration": {"id": id, "settings": settings}}))
}

impl Filter {
    fn parse(id: &str, settings: &Value) -> Option<Filter> {
        let layout = |key: &str| {
            let element = Element::parse(&settings[key]).filter(|own| own.kind().is_numeric())?;
            Some(Layout { element, is_big_endian: settings[key].as_str()?.starts_with('>') })
        };
        let step = match id {
            "lz4" => return Some(Filter::Lz4),
            #[cfg(feature = "zfp")]
            "zfpy" => return Some(Filter::Zfp),
            "astype" | "quantize" => Step::Cast,
            "delta" => Step::Accumulate,
            "fixedscaleoffset" => Step::Unscale {
                scale: settings["scale"].as_f64()?,
                offset: settings["offset"].as_f64()?,
            },
            _ => return None,
        };
        let [from, to] = match id {
            "astype" => ["encode_dtype", "decode_dtype"],
            _ if settings["astype"].is_null() => ["dtype", "dtype"],
            _ => ["astype", "dtype"],
        };
        let to =
            layout(to).filter(|to| matches!(to.element, Element::Number(_) | Element::Time(_)))?;
        Some(Filter::Convert { from: layout(from)?, to, step })
    }

    /// `size` is that of the result, if it is known.
    fn undo(&self, stored: &[u8], size: Option<usize>) -> crate::Result<Vec<u8>> {
        match self {
            Filter::Lz4 => {
                let stated = stored.first_chunk().map_or(0, |&stated| u32::from_le_bytes(stated));
                machine::check_fits_in_memory(stated.into())?;
                let size = size.unwrap_or(stated as usize);
                lz4_flex::block::decompress(stored.get(4..).unwrap_or_default(), size)
                    .map_err(|cause| invalid!("{cause}").because(cause))
            }
            #[cfg(feature = "zfp")]
            Filter::Zfp => crate::field::source::zfp::decode(stored, None, size),
            Filter::Convert { from, to, step } => {
                let mut bytes = Cow::Borrowed(stored);
                if from.is_big_endian {
                    swap_bytes(bytes.to_mut(), from.element.width());
                }
                let mut data = step.apply(&from.element.decode(&bytes), to.element.kind());
                if to.is_big_endian {
                    swap_bytes(data.as_bytes_mut(), to.element.width());
                }
                Ok(data.as_bytes().to_vec())
            }
        }
    }
}

impl Step {
    /// With NumPy's arithmetic, so that the values are the very ones that Python reads.
    fn apply(self, stored: &Data, kind: DataKind) -> Data {
        let mut data = Data::zeros(kind, stored.len());
        let are_integers = !stored.kind().is_float() && !kind.is_float();
        for cell in 0..stored.len() {
            let (value, before) = (stored.get(cell), cell.checked_sub(1));
            match self {
                Step::Unscale { scale, offset } if stored.kind() == DataKind::F32 => {
                    data.set(cell, (value as f32 / scale as f32 + offset as f32).into());
                }
                Step::Unscale { scale, offset } => data.set(cell, value / scale + offset),
                Step::Cast if are_integers => data.set_integer(cell, stored.get_integer(cell)),
                Step::Cast => data.set(cell, value),
                Step::Accumulate if are_integers => {
                    let sum = before.map_or(0, |before| data.get_integer(before));
                    data.set_integer(cell, sum + stored.get_integer(cell));
                }
                Step::Accumulate => {
                    data.set(cell, before.map_or(value, |before| data.get(before) + value));
                }
            }
        }
        data
    }
}

impl ExtensionName for Undo {
    fn name(&self, _: ZarrVersion) -> Option<Cow<'static, str>> {
        Some(NAME.into())
    }
}

impl CodecTraits for Undo {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn configuration(&self, _: ZarrVersion, _: &CodecMetadataOptions) -> Option<Configuration> {
        Some(self.settings.clone())
    }

    fn partial_decoder_capability(&self) -> PartialDecoderCapability {
        PartialDecoderCapability { partial_read: false, partial_decode: false }
    }

    fn partial_encoder_capability(&self) -> PartialEncoderCapability {
        PartialEncoderCapability { partial_encode: false }
    }
}

impl BytesToBytesCodecTraits for Undo {
    fn into_dyn(self: Arc<Self>) -> Arc<dyn BytesToBytesCodecTraits> {
        self
    }

    fn recommended_concurrency(
        &self,
        _: &BytesRepresentation,
    ) -> Result<RecommendedConcurrency, CodecError> {
        Ok(RecommendedConcurrency::new_maximum(1))
    }

    fn encoded_representation(&self, decoded: &BytesRepresentation) -> BytesRepresentation {
        match (&self.filter, decoded) {
            (Filter::Convert { from, to, .. }, BytesRepresentation::FixedSize(size)) => {
                BytesRepresentation::FixedSize(
                    size / to.element.width() as u64 * from.element.width() as u64,
                )
            }
            _ => BytesRepresentation::UnboundedSize,
        }
    }

    fn encode<'a>(
        &self,
        _: ArrayBytesRaw<'a>,
        _: &CodecOptions,
    ) -> Result<ArrayBytesRaw<'a>, CodecError> {
        Err("topiq only reads this filter".into())
    }

    fn decode<'a>(
        &self,
        stored: ArrayBytesRaw<'a>,
        decoded: &BytesRepresentation,
        _: &CodecOptions,
    ) -> Result<ArrayBytesRaw<'a>, CodecError> {
        let size = match decoded {
            BytesRepresentation::FixedSize(size) => Some(*size as usize),
            _ => None,
        };
        self.filter.undo(&stored, size).map(Cow::Owned).map_err(|cause| cause.to_string().into())
    }
}
