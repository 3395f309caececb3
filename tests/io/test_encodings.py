import warnings

import pytest

import qpspec as qp

NAMES = {
    "cp1251": ["Устойчивость контура", "Время [с]", "запас по фазе", "ТЕМПЕРАТУРА ПЕЧИ"],
    "cp932": ["安定性の確認", "時間", "ソース表示", "位相余裕"],
    "cp936": ["稳定性检查", "时间,温度", "相位裕度", "输入,输出", "时间 温度", "登开莲椽登开莲椽"],
    "cp949": ["안정성 검사", "시간", "위상 여유", "입력,출력", "먕슷닮 볜엥"],
    "cp950": ["穩定性檢查", "時間,溫度"],
    "cp1250": ["Zpoždění řízení", "Wejście, wyjście, położenie"],
}


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "file").write_bytes(data)
        return qp.read_text(tmp_path / "file")

    return read


@pytest.mark.parametrize(("encoding", "name"), [(encoding, name) for encoding in NAMES for name in NAMES[encoding]])
def test_a_code_page_is_decoded_and_named(read, encoding, name):
    text = f'[[check]]\nname = "{name}"\nstable = true\n'
    with pytest.warns(qp.InputWarning, match=f"encoding is taken to be {encoding}"):
        assert read(text.encode(encoding)) == text


@pytest.mark.parametrize("text", ["Régulateur à retard", "Größe; T [°C]; t [µs]; m/s²", "posição, ação", "± 5 % – ok"])
def test_western_text_needs_no_warning(read, text):
    with warnings.catch_warnings(action="error"):
        assert read(text.encode("cp1252")) == text


@pytest.mark.parametrize("name", ["Régulateur", "Größe für Ölfluss", "Устойчивость", "安定性", "τ"])
@pytest.mark.parametrize("stray", [b"\xb0C", b"caf\xe9 ", b"\x81", b"\xff", b"\xe9t\xe9"])
@pytest.mark.parametrize("mark", ["utf-8", "utf-8-sig"])
def test_a_stray_byte_spoils_only_itself(read, name, stray, mark):
    with pytest.warns(qp.InputWarning, match="line 2: a byte is not in the file's encoding"):
        assert read(f"{name}\n# ".encode(mark) + stray).splitlines()[0] == name


def test_an_encoding_can_be_stated(read, monkeypatch):
    with warnings.catch_warnings(action="error"):
        assert read("# -*- coding: koi8-r -*-\nВремя".encode("koi8-r")).endswith("Время")
        monkeypatch.setenv("QPSPEC_ENCODING", "cp1254")
        assert read("çıkış".encode("cp1254")) == read("çıkış".encode()) == "çıkış"
    monkeypatch.setenv("QPSPEC_ENCODING", "klingon")
    with pytest.raises(qp.InputError, match="'klingon', as QPSPEC_ENCODING says"):
        read(b"\xe9")


def test_padding_and_a_markdown_fence_are_no_part_of_the_text(read):
    assert read(b"t\0\0,y\n0,1\n\0\0\0") == "t,y\n0,1\n"
    assert read(b"```toml\r\nk = 1\r\n```\r\n") == "\nk = 1\n"
    with pytest.raises(qp.InputError, match="not a text file"):
        read(b"t,y\n0,1\x002\n")
