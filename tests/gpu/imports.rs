//! The layers of `docs/architecture.md`, as the source's imports show them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// From the bottom up. Any other module is a feature, which sits on top of them all.
const CORE: &str = "compat util heap_type error platform quirks options ledger gpu count commands \
                    plan stages player engine query pipeline stream heap latest layer record context";

pub fn source() -> PathBuf {
    let folders = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors();
    folders.map(|folder| folder.join("src")).find(|src| src.join("ledger").exists()).unwrap()
}

/// Each file of a module but its tests, by name, without comments.
fn files(module: &Path) -> BTreeMap<String, String> {
    let paths = match std::fs::read_dir(module) {
        Ok(folder) => folder.map(|entry| entry.unwrap().path()).collect(),
        Err(_) => vec![module.to_owned()],
    };
    let read = |path: PathBuf| {
        let text = std::fs::read_to_string(&path).ok()?;
        let code = text.split("\nmod tests {").next()?.lines();
        let code: Vec<_> = code.filter(|line| !line.trim_start().starts_with("//")).collect();
        Some((stem(&path), code.join("\n")))
    };
    paths.into_iter().filter_map(read).filter(|(name, _)| name != "tests").collect()
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap().to_str().unwrap().into()
}

fn modules() -> impl Iterator<Item = (String, BTreeMap<String, String>)> {
    let paths = std::fs::read_dir(source()).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (stem(&path), files(&path))).filter(|(name, _)| name != "lib")
}

/// The names that follow `prefix`, alone or in braces.
fn names_after<'a>(code: &'a str, prefix: &'a str) -> impl Iterator<Item = &'a str> {
    let is_separator = |letter: char| !(letter.is_alphanumeric() || letter == '_');
    code.split(prefix).skip(1).flat_map(move |rest| {
        let end = if rest.starts_with('{') { rest.find('}') } else { rest.find(is_separator) };
        rest[..end.unwrap()].split(is_separator).filter(|name| !name.is_empty())
    })
}

#[test]
fn a_core_module_names_only_modules_below_it() {
    let level = |name: &str| CORE.split_whitespace().position(|layer| layer == name);
    let mut checked = 0;
    for (module, files) in modules().filter(|(module, _)| level(module).is_some()) {
        for (file, code) in &files {
            for name in names_after(code, "crate::") {
                let is_below = level(name).is_some() && level(name) <= level(&module);
                assert!(is_below, "{module}/{file} reaches for `crate::{name}`");
                checked += 1;
            }
        }
    }
    assert!(checked > 100);
}

#[test]
fn the_files_of_a_module_import_each_other_in_no_circle() {
    for (module, mut files) in modules() {
        let root = files.remove("mod").unwrap_or_default();
        // A name from `super` is a file, or something that the module's root takes from one.
        let home = |name: &str| {
            let exports =
                |file: &str| names_after(&root, &format!("use {file}::")).any(|own| own == name);
            files.keys().find(|file| *file == name || exports(file))
        };
        let imports = |(file, code)| {
            let others = names_after(String::as_str(code), "super::").filter_map(home);
            (file, others.filter(|other| *other != file).collect::<BTreeSet<_>>())
        };
        let mut left: BTreeMap<_, _> = files.iter().map(imports).collect();
        while let Some((&lowest, _)) =
            left.iter().find(|(_, used)| used.iter().all(|file| !left.contains_key(file)))
        {
            left.remove(lowest);
        }
        assert!(left.is_empty(), "there is a circle in {module}: {left:?}");
    }
}
