//! The edits that make wgpu-hal ask the GPU for a count, and not for yes or no.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context as _, Result, ensure};

/// The major versions of wgpu-hal that the edits fit.
pub const VERSIONS: [&str; 2] = ["30", "31"];

struct Edit {
    file: &'static str,
    old: &'static str,
    /// `$0` stands for the old text.
    new: &'static str,
}

const EDITS: [Edit; 9] = [
    Edit {
        file: "src/dx12/device.rs",
        old: "D3D12_QUERY_TYPE_BINARY_OCCLUSION",
        new: "D3D12_QUERY_TYPE_OCCLUSION",
    },
    Edit {
        file: "src/metal/command.rs",
        old: "MTLVisibilityResultMode::Boolean",
        new: "MTLVisibilityResultMode::Counting",
    },
    // OpenGL ES and WebGL have no query that counts.
    Edit {
        file: "src/gles/device.rs",
        old: "glow::ANY_SAMPLES_PASSED_CONSERVATIVE",
        new: "if self.shared.es { $0 } else { glow::SAMPLES_PASSED }",
    },
    // Vulkan allows a precise query only with an optional feature, and only in an occlusion set.
    Edit {
        file: "src/vulkan/mod.rs",
        old: "struct PrivateCapabilities {",
        new: "$0\n    counts_samples: bool,",
    },
    Edit {
        file: "src/vulkan/adapter.rs",
        old: "let private_caps = super::PrivateCapabilities {",
        new: "$0\n            counts_samples: phd_features.core.occlusion_query_precise != 0,",
    },
    Edit {
        file: "src/vulkan/adapter.rs",
        old: ".robust_buffer_access(private_caps.robust_buffer_access)",
        new: "$0\n                .occlusion_query_precise(private_caps.counts_samples)",
    },
    Edit {
        file: "src/vulkan/mod.rs",
        old: "pub struct QuerySet {",
        new: "$0\n    is_precise: bool,",
    },
    Edit {
        file: "src/vulkan/device.rs",
        old: "super::QuerySet { raw }",
        new: "super::QuerySet {
            raw,
            is_precise: vk_type == vk::QueryType::OCCLUSION
                && self.shared.private_caps.counts_samples,
        }",
    },
    Edit {
        file: "src/vulkan/command.rs",
        old: "vk::QueryControlFlags::empty()",
        new: "if set.is_precise { vk::QueryControlFlags::PRECISE } else { $0 }",
    },
];

impl Edit {
    fn new_text(&self) -> String {
        self.new.replace("$0", self.old)
    }
}

/// The edited text of each file that changes in the wgpu-hal at `folder`. It writes nothing.
pub fn edited_files(folder: &Path) -> Result<BTreeMap<&'static str, String>> {
    let mut files = BTreeMap::new();
    for edit in &EDITS {
        let Edit { file, old, .. } = *edit;
        let text = match files.remove(file) {
            Some(text) => text,
            None => read(folder, file)?,
        };
        let matches = text.matches(old).count();
        ensure!(matches == 1, "{file} has `{old}` {matches} times, and must have it once");
        files.insert(file, text.replace(old, &edit.new_text()));
    }
    Ok(files)
}

/// Whether the wgpu-hal at `folder` has every edit.
pub fn are_made(folder: &Path) -> bool {
    EDITS
        .iter()
        .all(|edit| read(folder, edit.file).is_ok_and(|text| text.contains(&edit.new_text())))
}

/// git may have changed the line ends of a copy that was checked in.
fn read(folder: &Path, file: &str) -> Result<String> {
    let text = std::fs::read_to_string(folder.join(file));
    Ok(text.with_context(|| format!("cannot read {file}"))?.replace("\r\n", "\n"))
}
