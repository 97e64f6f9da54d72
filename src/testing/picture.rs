//! Reads the target back, and saves it.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use wgpu::{TextureFormat, TextureUsages};

use super::Harness;
use super::setup::describe;
use crate::Result;
use crate::internal::gpu::texture_descriptor;

impl Harness {
    /// The target's colour after all submitted work: its rows from the top, with no padding.
    ///
    /// # Errors
    ///
    /// [`Timeout`](crate::Error::Timeout) or [`DeviceLost`](crate::Error::DeviceLost).
    pub fn pixels(&self) -> Result<Vec<u8>> {
        self.read_texture(self.resolved_view().texture(), |_| {})
    }

    /// Saves the target's colour after all submitted work as a PNG, and makes its folder if need be.
    /// The picture has 8 bits a channel and no alpha, and colours outside 0 to 1 are clamped.
    ///
    /// # Errors
    ///
    /// The file cannot be written, the target has an integer format, or as for
    /// [`pixels`](Harness::pixels).
    pub fn save_png(&self, path: impl AsRef<Path>) -> io::Result<()> {
        let rgba = self.rgba8().map_err(io::Error::other)?;
        let rgb: Vec<u8> = rgba.chunks(4).flat_map(|pixel| &pixel[..3]).copied().collect();
        if let Some(folder) = path.as_ref().parent() {
            fs::create_dir_all(folder)?;
        }
        let texture = self.resolved_view().texture();
        let file = BufWriter::new(File::create(path)?);
        let mut encoder = png::Encoder::new(file, texture.width(), texture.height());
        encoder.set_color(png::ColorType::Rgb);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&rgb)?;
        Ok(writer.finish()?)
    }

    /// Saves the target under the names of the test and the adapter.
    pub(super) fn save_failure(&self) -> io::Result<PathBuf> {
        let thread = std::thread::current();
        let name = format!("{} {}", thread.name().unwrap_or("test"), describe(self.adapter()));
        let words = name.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
        let name = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
        // File systems allow 255 bytes, and the end of a name tells the most.
        let name = &name[name.len().saturating_sub(200)..];
        let path = target_folder().join("wgpu-query").join(format!("{name}.png"));
        self.save_png(&path)?;
        Ok(path)
    }

    /// A blit lets the GPU decode whatever format the target has.
    fn rgba8(&self) -> Result<Vec<u8>> {
        let source = self.resolved_view();
        let size = [source.texture().width(), source.texture().height()];
        let is_srgb = source.texture().format().remove_srgb_suffix() != source.texture().format();
        let format =
            if is_srgb { TextureFormat::Rgba8UnormSrgb } else { TextureFormat::Rgba8Unorm };
        let usage = TextureUsages::RENDER_ATTACHMENT | TextureUsages::COPY_SRC;
        let gpu = &self.engine().core.gpu;
        let (copy, blitter) = gpu.checked(|device| {
            let descriptor = texture_descriptor("wgpu-query picture", size, 1, format, usage);
            (device.create_texture(&descriptor), wgpu::util::TextureBlitter::new(device, format))
        })?;
        self.read_texture(&copy, |encoder| {
            blitter.copy(&gpu.device, encoder, source, &copy.create_view(&Default::default()));
        })
    }

    fn read_texture(
        &self,
        texture: &wgpu::Texture,
        prepare: impl FnOnce(&mut wgpu::CommandEncoder),
    ) -> Result<Vec<u8>> {
        let row = texture.width() * texture.format().block_copy_size(None).unwrap_or(0);
        let pitch = row.next_multiple_of(wgpu::COPY_BYTES_PER_ROW_ALIGNMENT);
        let layout =
            wgpu::TexelCopyBufferLayout { bytes_per_row: Some(pitch), ..Default::default() };
        let size = u64::from(pitch) * u64::from(texture.height());
        let padded = self.engine().core.gpu.read_back(size, |encoder, buffer| {
            prepare(encoder);
            let destination = wgpu::TexelCopyBufferInfo { buffer, layout };
            encoder.copy_texture_to_buffer(texture.as_image_copy(), destination, texture.size());
        })?;
        let rows = padded.chunks(pitch as usize);
        Ok(rows.flat_map(|padded| &padded[..row as usize]).copied().collect())
    }
}

/// Cargo does not tell a running test where it builds, but it leaves a tag there.
fn target_folder() -> PathBuf {
    let program = std::env::current_exe().unwrap_or_default();
    let tagged = program.ancestors().find(|folder| folder.join("CACHEDIR.TAG").is_file());
    tagged.unwrap_or(Path::new("target")).to_path_buf()
}
