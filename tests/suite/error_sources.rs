//! An error's `source` is the failure beneath it, and its message tells that failure once.

use std::error::Error as _;
use std::io::{self, ErrorKind};

use topiq::Error;
use topiq::codec::Registry;
use topiq::field::Source;
use topiq::metadata::Metadata;
use topiq::qoi::Net;

use crate::common::Sandbox;

#[test]
fn a_missing_file_leads_to_the_systems_error() {
    let error = Metadata::load(&Sandbox::new().path("absent.topiq")).unwrap_err();
    let error = Error::Within { place: "field `T`".into(), cause: Box::new(error) };
    let source: &io::Error = error.source().unwrap().downcast_ref().unwrap();
    assert_eq!(source.kind(), ErrorKind::NotFound);
    assert_eq!(error.to_string().matches(&source.to_string()).count(), 1, "{error}");
}

#[test]
fn a_bad_config_leads_to_the_parsers_error_and_keeps_its_kind() {
    let sandbox = Sandbox::new();
    sandbox.write("bad.toml", "compressors = 3\n");
    let error = Registry::default().with_config(&sandbox.path("bad.toml")).err().unwrap();
    let source: &toml::de::Error = error.source().unwrap().downcast_ref().unwrap();
    assert!(matches!(error.root(), Error::Invalid(_)), "{error:?}");
    assert_eq!(error.to_string().matches(source.message()).count(), 1, "{error}");
    let printed = sandbox.refuses("topiq sweep bad.toml", &["line 1"]).stderr;
    assert_eq!(printed.matches(source.message()).count(), 1, "{printed}");
}

#[test]
fn a_damaged_input_leads_to_its_readers_error() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir cut.zarr; printf '{' > cut.zarr/zarr.json");
    let load =
        |name: &str| Source::parse(sandbox.path(name).to_str().unwrap()).load().err().unwrap();
    assert!(load("cut.zarr").source().unwrap().is::<serde_json::Error>());
    sandbox.write("net.safetensors", "not a net");
    let error = Net::load(&sandbox.path("net.safetensors"), None).err().unwrap();
    assert!(error.source().unwrap().is::<safetensors::SafeTensorError>(), "{error:?}");
}
