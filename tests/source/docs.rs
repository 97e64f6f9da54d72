//! The manual holds together, in the repository and in rustdoc.

use std::path::Path;

fn read(path: &str) -> String {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(path);
    std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// The name of each page in `docs`, with its text.
fn pages() -> Vec<(String, String)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs").read_dir().unwrap();
    let names = folder.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let pages = names.filter_map(|name| Some(name.strip_suffix(".md")?.to_owned()));
    pages.map(|name| (name.clone(), read(&format!("docs/{name}.md")))).collect()
}

fn anchor(heading: &str) -> String {
    let kept = heading.chars().filter(|&letter| letter.is_alphanumeric() || " -_".contains(letter));
    kept.collect::<String>().trim().to_lowercase().replace(' ', "-")
}

#[test]
fn every_page_is_in_the_readme_and_in_rustdoc() {
    let (readme, guides) = (read("README.md"), read("src/guides/mod.rs"));
    for (name, _) in pages() {
        assert!(readme.contains(&format!("(docs/{name}.md)")), "the README lacks {name}");
        assert!(guides.contains(&format!("\"{name}\"")), "the guides lack {name}");
    }
}

#[test]
fn links_between_pages_work_in_both_places() {
    let (for_rustdoc, mut checked) = (read("src/guides/links.md"), 0);
    for (name, text) in pages() {
        for inline in text.split("](").skip(1).filter_map(|rest| rest.split(')').next()) {
            assert!(!inline.contains(".md"), "{name}: rustdoc needs a reference link for {inline}");
        }
        let definitions = text.lines().filter_map(|line| line.strip_prefix('[')?.split_once("]: "));
        for (label, target) in definitions {
            let (page, wanted) = target.split_once('#').unwrap_or((target, ""));
            let other = read(&format!("docs/{page}"));
            let mut anchors = other.lines().filter(|line| line.starts_with('#')).map(anchor);
            assert!(wanted.is_empty() || anchors.any(|own| own == wanted), "{name}: no {target}");
            assert!(for_rustdoc.contains(&format!("[{label}]: ")), "links.md lacks {label}");
            checked += 1;
        }
    }
    assert!(checked > 20);
}

/// The Bevy package's tests compile its own copy.
#[test]
fn the_bevy_code_of_the_readme_is_that_of_the_plugin() {
    let readme = read("README.md");
    let code = readme.split("```rust,ignore\n").nth(1).unwrap().split("```").next().unwrap();
    let commented: String = code.lines().map(|line| format!("//! {line}\n")).collect();
    assert!(read("integrations/bevy/src/lib.rs").contains(&commented));
}
