//! The order of modules in `docs/architecture.md`, as the source's imports show it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// From the bottom up. A module may name those on earlier lines, and none on its own or later ones.
const LEVELS: &[&[&str]] = &[
    &["internal::base::heap_type", "internal::base::compat", "internal::base::util"],
    &["error", "internal::base::quirks"],
    &["options", "internal::base::platform"],
    &["internal::ledger"],
    &["internal::gpu"],
    &["internal::counting"],
    &["internal::replay::commands"],
    &["internal::replay::plan"],
    &["internal::replay::player", "internal::stage_timings"],
    &["internal::shared"],
    &["internal::stream"],
    &["engine"],
    &["query"],
    &["layer"],
    &["record"],
    &["cull", "d3d9", "profile"],
    &["testing"],
];

/// The code of each file but the tests, by the path of its module, without comments.
fn files() -> BTreeMap<String, String> {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut files = BTreeMap::new();
    let mut pending = vec![source.clone()];
    while let Some(path) = pending.pop() {
        if path.file_stem().unwrap() == "tests" || path.ends_with("lib.rs") {
            continue;
        }
        if path.is_dir() {
            pending.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
            continue;
        }
        if path.extension().is_none_or(|extension| extension != "rs") {
            continue;
        }
        let text = std::fs::read_to_string(&path).unwrap();
        let code = text.split("\nmod tests {").next().unwrap().lines();
        let code: Vec<_> = code.filter(|line| !line.trim_start().starts_with("//")).collect();
        files.insert(module_of(path.strip_prefix(&source).unwrap()), code.join("\n"));
    }
    files
}

fn module_of(file: &Path) -> String {
    let path: PathBuf = file.with_extension("");
    path.iter().map(|part| part.to_str().unwrap()).collect::<Vec<_>>().join("::")
}

/// The paths that follow `prefix`, with one level of braces spelt out.
fn paths_after(code: &str, prefix: &str) -> Vec<String> {
    let ends_path = |letter: char| !(letter.is_alphanumeric() || letter == '_' || letter == ':');
    let mut paths = Vec::new();
    for rest in code.split(prefix).skip(1) {
        let (path, after) = rest.split_at(rest.find(ends_path).unwrap());
        match after.strip_prefix('{') {
            Some(list) if path.is_empty() || path.ends_with("::") => {
                let list = &list[..list.find('}').unwrap()];
                let names = list.split(',').filter_map(|name| name.split_whitespace().next());
                paths.extend(names.map(|name| format!("{path}{name}")));
            }
            _ => paths.push(path.to_owned()),
        }
    }
    paths
}

fn is_within(path: &str, module: &str) -> bool {
    path.strip_prefix(module).is_some_and(|rest| rest.is_empty() || rest.starts_with("::"))
}

/// The entry of [`LEVELS`] that holds `path`, and its level.
fn place_of(path: &str) -> Option<(usize, &'static str)> {
    LEVELS.iter().enumerate().find_map(|(level, modules)| {
        modules.iter().find(|module| is_within(path, module)).map(|module| (level, *module))
    })
}

#[test]
fn a_module_names_only_modules_below_it() {
    let record = place_of("record").unwrap().0;
    let mut checked = 0;
    for (file, code) in files() {
        let named = paths_after(&code, "crate::");
        let Some((level, module)) = place_of(&file) else {
            assert!(file.ends_with("::mod") && named.is_empty(), "{file} has no level");
            continue;
        };
        for path in named {
            let is_allowed = match place_of(&path) {
                Some((other_level, other)) => other == module || other_level < level,
                // What the crate's root exports is for the features, which lie above all of it.
                None => level > record,
            };
            assert!(is_allowed, "{file} reaches for `crate::{path}`");
            checked += 1;
        }
    }
    assert!(checked > 100);
}

#[test]
fn files_import_each_other_in_no_circle() {
    let (roots, files): (BTreeMap<_, _>, BTreeMap<_, _>) =
        files().into_iter().partition(|(file, _)| file.ends_with("::mod"));
    // A path leads to a file, or to something that a folder's `mod.rs` takes from one.
    let home = |path: &str| {
        files.keys().find(|file| is_within(path, file)).or_else(|| {
            let (folder, name) = path.rsplit_once("::")?;
            let exports = paths_after(roots.get(&format!("{folder}::mod"))?, "use ");
            let export = exports.iter().find(|export| export.ends_with(&format!("::{name}")))?;
            files.keys().find(|file| is_within(&format!("{folder}::{export}"), file))
        })
    };
    let mut left = BTreeMap::new();
    for (file, code) in &files {
        let folder = file.rsplit_once("::").map_or("", |(folder, _)| folder);
        let mut paths = paths_after(code, "crate::");
        paths.extend(paths_after(code, "super::").iter().map(|path| format!("{folder}::{path}")));
        let used = paths.iter().filter_map(|path| home(path)).filter(|other| *other != file);
        left.insert(file, used.collect::<BTreeSet<_>>());
    }
    while let Some((&lowest, _)) =
        left.iter().find(|(_, used)| used.iter().all(|file| !left.contains_key(file)))
    {
        left.remove(lowest);
    }
    // What only imports a circle is no part of it.
    while let Some(&highest) =
        left.keys().find(|file| left.values().all(|used| !used.contains(*file)))
    {
        left.remove(highest);
    }
    assert!(left.is_empty(), "there is a circle among {:?}", left.keys());
}

#[test]
fn no_two_files_share_a_name() {
    let mut seen = BTreeMap::new();
    for file in files().into_keys().filter(|file| !file.ends_with("::mod")) {
        let name = file.rsplit("::").next().unwrap().to_owned();
        let twin = seen.insert(name, file.clone());
        assert_eq!(twin, None, "{file} has the name of another file");
    }
}
