//! Reading Linux's `/proc`. Elsewhere every entry is missing.

/// The text after `key:` in a `/proc` file.
pub(crate) fn proc_entry(file: &str, key: &str) -> Option<String> {
    let text = std::fs::read_to_string(file).ok()?;
    let (_, value) = text.lines().find(|line| line.starts_with(key))?.split_once(':')?;
    Some(value.trim().to_owned())
}

/// An entry that `/proc` gives in kB, in bytes.
pub(crate) fn proc_bytes(file: &str, key: &str) -> Option<usize> {
    Some(proc_entry(file, key)?.strip_suffix(" kB")?.parse::<usize>().ok()? * 1024)
}
