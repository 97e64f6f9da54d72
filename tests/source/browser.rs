//! What a browser lacks.

/// These compile for a browser and panic there, and `.ci/run` starts no browser to see it.
#[test]
fn only_the_waiting_code_names_threads_and_nothing_names_the_clock_of_std() {
    let mut paths = vec![std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src")];
    while let Some(path) = paths.pop() {
        let name = path.file_stem().unwrap();
        if ["compat", "testing", "tests", "waiting"].iter().any(|native| name == *native) {
            continue;
        }
        let Ok(text) = std::fs::read_to_string(&path) else {
            paths.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
            continue;
        };
        let code = text.split("\nmod tests {").next().unwrap().lines();
        for line in code.filter(|line| !line.trim_start().starts_with("//")) {
            let has = |word| line.contains(word);
            let is_clock = has("std::time") && (has("Instant") || has("SystemTime"));
            let is_thread = has("thread::sleep") || has("thread::spawn") || has("thread::Builder");
            assert!(!is_clock, "use `web_time` in {}: {line}", path.display());
            assert!(!is_thread, "a browser has one thread, in {}: {line}", path.display());
        }
    }
}
