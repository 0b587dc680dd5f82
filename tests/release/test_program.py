import shutil
import subprocess
import sys
from pathlib import Path


def test_a_program_written_for_the_release_still_works(tmp_path):
    program = shutil.copy(Path(__file__).with_name("program.py"), tmp_path)
    ended = subprocess.run(
        [sys.executable, program], cwd=tmp_path, capture_output=True, text=True, timeout=600
    )
    assert ended.returncode == 0, ended.stderr[-5000:]
    assert ended.stdout.endswith("Done\n")
