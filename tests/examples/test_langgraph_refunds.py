from pathlib import Path

from examples.langgraph_refunds import refunds


def test_it_prints_what_its_readme_shows_each_time(tmp_path, monkeypatch, capsys):
    readme = Path(refunds.__file__).with_name("README.md").read_text()
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        refunds.main()
        assert capsys.readouterr().out == readme.partition("```text\n")[2].partition("```")[0]
