from tests.support import main


def test_replicate_spares_its_input(tmp_path, capsys):
    (data := tmp_path / "crime.csv").write_text("mine")
    assert (
        main(["replicate", "crime", "--data", str(data), "--output", str(tmp_path), "--force"]) == 2
    )
    assert data.read_text() == "mine" and "overwrite the input" in capsys.readouterr().err
