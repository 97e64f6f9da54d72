//! RGBA pictures, and saving them as PNG.

use std::fs::{self, File};
use std::io::BufWriter;
use std::path::Path;

use anyhow::{Context as _, Result};

pub struct Picture {
    pub size: [u32; 2],
    pub pixels: Vec<u8>,
}

impl Picture {
    /// Pictures of one height side by side, with a white line between them.
    pub fn strip(pictures: &[Self]) -> Self {
        const GAP: [u8; 8] = [255; 8];
        let height = pictures.first().map_or(0, |first| first.size[1]);
        let rows = (0..height as usize).map(|y| {
            let row = |picture: &Self| {
                picture.pixels.chunks(picture.size[0] as usize * 4).nth(y).unwrap_or(&[]).to_vec()
            };
            pictures.iter().map(row).collect::<Vec<_>>().join(&GAP[..])
        });
        let pixels: Vec<u8> = rows.flatten().collect();
        Self { size: [pixels.len() as u32 / 4 / height.max(1), height], pixels }
    }

    /// Creates the file's folder if need be.
    pub fn save(&self, path: &Path) -> Result<()> {
        let write = || -> Result<()> {
            path.parent().map_or(Ok(()), fs::create_dir_all)?;
            let mut encoder =
                png::Encoder::new(BufWriter::new(File::create(path)?), self.size[0], self.size[1]);
            encoder.set_color(png::ColorType::Rgb);
            let opaque: Vec<u8> =
                self.pixels.chunks(4).flat_map(|pixel| &pixel[..3]).copied().collect();
            let mut writer = encoder.write_header()?;
            writer.write_image_data(&opaque)?;
            Ok(writer.finish()?)
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    }
}
