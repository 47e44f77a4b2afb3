//! Writes each target's first inputs into `corpus/`.

use std::{fs, io, path::Path};

fn main() -> io::Result<()> {
    for (number, (target, input)) in a2a_fuzz::seeds().into_iter().enumerate() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
        fs::create_dir_all(&folder)?;
        fs::write(folder.join(format!("seed-{number}")), input)?;
    }
    Ok(())
}
