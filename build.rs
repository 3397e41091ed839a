//! Binds the codec interface, and compiles and registers each folder of `vendor/`.

#[cfg(not(feature = "harness"))]
fn main() {}

#[cfg(feature = "harness")]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    use std::fmt::Write;
    use std::{env, fs, path::PathBuf};

    println!("cargo::rerun-if-changed=vendor");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    bindgen::builder()
        .header("vendor/topiq_codec.h")
        .allowlist_type("topiq_.*")
        .allowlist_var("TOPIQ_CODEC_ABI")
        .generate_comments(false)
        .use_core()
        .generate()?
        .write_to_file(out.join("abi.rs"))?;

    let (mut declarations, mut entries) = (String::new(), String::new());
    for folder in sorted_entries("vendor".as_ref())?.into_iter().filter(|path| path.is_dir()) {
        let name = folder.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        if !name.chars().all(|next| next.is_ascii_alphanumeric() || "_-".contains(next)) {
            return Err(format!(
                "name {} with letters, digits, `_` and `-` only",
                folder.display()
            )
            .into());
        }
        let entry = format!("topiq_codec_{}", name.replace('-', "_"));
        compile(&folder, &entry)?;
        writeln!(declarations, "fn {entry}() -> *const abi::topiq_codec;")?;
        writeln!(entries, "({name:?}, {entry}),")?;
    }
    let registry = format!(
        "unsafe extern \"C\" {{ {declarations} }}\nconst VENDORED: &[(&str, Entry)] = &[{entries}];"
    );
    Ok(fs::write(out.join("vendored.rs"), registry)?)
}

#[cfg(feature = "harness")]
fn sorted_entries(folder: &std::path::Path) -> std::io::Result<Vec<std::path::PathBuf>> {
    let mut paths = std::fs::read_dir(folder)?
        .map(|entry| Ok(entry?.path()))
        .collect::<std::io::Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

/// Puts a folder's C and C++ objects in one library, so that either may call the other.
#[cfg(feature = "harness")]
fn compile(folder: &std::path::Path, entry: &str) -> Result<(), Box<dyn std::error::Error>> {
    let sources = sorted_entries(folder)?;
    let with = |extensions: &[&str]| -> Vec<_> {
        let matches = |path: &&std::path::PathBuf| {
            extensions.iter().any(|wanted| path.extension() == Some(wanted.as_ref()))
        };
        sources.iter().filter(matches).collect()
    };
    let (c_sources, cpp_sources) = (with(&["c"]), with(&["cc", "cpp", "cxx"]));
    if c_sources.is_empty() && cpp_sources.is_empty() {
        return Err(format!("{} holds no .c, .cc, .cpp or .cxx file", folder.display()).into());
    }
    let mut build = cc::Build::new();
    build.include("vendor").include(folder).define("TOPIQ_ENTRY", entry);
    let c_objects = build.clone().files(c_sources).try_compile_intermediates()?;
    if !cpp_sources.is_empty() {
        build.cpp(true).std("c++17").files(cpp_sources);
    }
    Ok(build.objects(c_objects).try_compile(entry)?)
}
