import numpy as np
import pytest

from kronlab.files import read_psf

TABLE = np.array([[0, 1.5, 0.25], [2, 4.75, -0.5]])


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "psf.csv").write_bytes(text.encode(encoding))
        return read_psf(tmp_path / "psf.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0,1.5,0.25\n2,4.75,-0.5\n",
        "0, 1.5, .25,\r2, 4.75, -.5,",
        "0;1,5;0,25\r\n2;4,75;-0,5\r\n",
        "0;1.5;0.25\n2;4.75;−0.5\n",
        "0\t1,5\t0,25\n2\t4,75\t-0,5\n",
        "0 1,5 0,25\n2 4,75 -0,5\n",
        '0,"1,5","0,25"\n2,"4,75","-0,5"\n',
        "   0.0e+00   1.5D+00   2.5E-01\n   2.0e+00   4.75e+00  -5.0e-01\n",
        "0 3/2 1/4;\n2 19/4 -1/2;\n",
        "0%,150%,25%\n200%,475%,-50%\n",
        "sep=;\n0;1,5;0,25\n2;4,75;-0,5\n",
        "Measured PSF; lens 2, f/2.8,,\n,,\n0,1.5,0.25\n\n,,\n2,4.75,-0.5\n,,\nEnd of table,,\n",
        "sigma,2,\na,b,c\n0,1.5,0.25\n2,4.75,-0.5\n",
        "# made by savetxt\n0 1.5 0.25  # top\n% and\n2 4.75 -0.5\n",
        "top,0,1.5,0.25,checked\nbottom,2,4.75,-0.5,\n",
        "top,0,1.5,0.25\n,2,4.75,-0.5\n",
        ";;;;\n;0;1,5;0,25;\n;2;4,75;-0,5;\n",
        ",0,1,2\n0,0,1.5,0.25\n1,2,4.75,-0.5\n",
        '"","V1","V2","V3"\n"1",0,1.5,0.25\n"2",2,4.75,-0.5\n',
        '0,"1,500.0",250\n"2,000","4,750",-500\n',
        "0;1.500,0;250\n2.000;4\xa0750;-500\n",
        "0,0E+00;1,5E+00;2,5E-01\n2,0E+00;4,75E+00;-5,0E-01\n",
        "| 0 | 1.5 | 0.25 |\n| 2 | 4.75 | -0.5 |\n",
        "top; near,0,1.5,0.25\nbottom,2,4.75,-0.5\n",
        "top, near;0;1,5;0,25\nbottom | far;2;4,75;-0,5\n",
        "top row,0,1.5,0.25\nbottom row,2,4.75,-0.5\nTotal,2,6.25,-0.25\nMean,1,3.1,-0.1\n",
        ";a;b;c;Summe\nx;0;1,5;0,25;1,75\ny;2;4,75;-0,5;6,25\nSumme;2;6,25;-0,25;8\n",
        ",0,1,2,Total\n0,0,1.5,0.25,1.75\n1,2,4.75,-0.5,6.25\nTotal,2,6.25,-0.25,8\n",
    ],
)
def test_a_table_as_people_save_it(read, text):
    np.testing.assert_allclose(read(text), TABLE / TABLE.sum())


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_encodings(read, encoding):
    psf = read("Unschärfe in µm\r\n0;1,5;0,25\r\n2;4,75;-0,5\r\n", encoding)
    np.testing.assert_allclose(psf, TABLE / TABLE.sum())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_typeset_signs_in_every_encoding(read, encoding):
    psf = read("−873.0\t2\xa0832.0\t1’738.0\n−1.0\t−2.0\t7.0", encoding)
    np.testing.assert_allclose(psf, np.array([[-873, 2832, 1738], [-1, -2, 7]]) / 3701)


@pytest.mark.parametrize(
    ("label", "encoding"), [("é", "cp1252"), ("Размытие", "cp1251"), ("点像", "cp932")]
)
def test_a_legacy_label_swallows_no_separator(read, label, encoding):
    psf = read(f"{label}|0|1.5|0.25\n{label}|2|4.75|-0.5", encoding)
    np.testing.assert_allclose(psf, TABLE / TABLE.sum())


def test_one_row_and_one_column(read):
    assert read("row 0,100\nrow 1,300").tolist() == [[0.25], [0.75]]
    assert read("1,2,1").tolist() == [[0.25, 0.5, 0.25]]
    assert read("weight\n1\n2\n1").tolist() == [[0.25], [0.5], [0.25]]
    assert read("0,5\n1\n0,5", decimal=",").tolist() == [[0.25], [0.5], [0.25]]


def test_the_decimal_mark_settles_an_ambiguous_table(read):
    with pytest.raises(ValueError, match=r"line 1: '0,25' may be two numbers.*`decimal`"):
        read("0,25\n0,75\n")
    np.testing.assert_allclose(read("0,25\n0,75\n", decimal=","), [[0.25], [0.75]])
    np.testing.assert_allclose(read("0,25\n0,75\n", decimal="."), [[0, 0.25], [0, 0.75]])
    with pytest.raises(ValueError, match="line 1: '1,500' may be a decimal or in thousands"):
        read("1,500;500")
    np.testing.assert_allclose(read("1,500;500", decimal="."), [[0.75, 0.25]])


@pytest.mark.parametrize("separator", ["\t", " ", ";", "|", ",", "\n"])
def test_a_point_among_whole_numbers_may_mark_thousands(read, separator):
    text = separator.join(["500", "2.100", "400"])
    with pytest.raises(ValueError, match=r"line \d: '2.100' may be a decimal or in thousands"):
        read(text)
    np.testing.assert_allclose(read(text, decimal=",").ravel(), np.array([500, 2100, 400]) / 3000)
    np.testing.assert_allclose(read(text, decimal=".").ravel(), np.array([500, 2.1, 400]) / 902.1)


@pytest.mark.parametrize("text", ["1,2.125,1", "0.500 1.0625 0.500", "1.000 2.125 1.000"])
def test_a_point_that_raises_no_doubt(read, text):
    np.testing.assert_allclose(read(text), np.array([[1, 2.125, 1]]) / 4.125)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,1\n2,4\n1,2,1", "line 2, number 3: it is empty"),
        ("1,,1\n2,4,2", "line 1, number 2: it is empty"),
        ("1,O.2,1\n2,4,2", "line 1, number 2: 'O.2' is not a finite number"),
        ("l,2,1\n2,4,2", "line 1, number 1: 'l'"),
        ("1,2,1\n2,4,2\nNaN,NaN,NaN", "line 3, number 1: 'NaN'"),
        ("#DIV/0!,2,1\n2,4,2", "line 1, number 1: '#DIV/0!'"),
        ("1,2,1\nsecond table\n2,4,2", "line 2, number 1"),
        ("0,5;0,5;0.5", "'0.5' is not a finite number with ',' as the decimal mark"),
        ("0,1,2\n0.1,0.5,0.1", "line 1 counts 0, 1, 2, so it may be column numbers"),
        ("1,0.1,0.2\n2,0.5,0.1\n3,0.1,0.1", "may be row numbers"),
        ("1,2,1\n2,4,2\n1,2,1\n4,8,4", "line 4 is the sum of the others"),
        ("a,1,2,1\nb,2,4,2\nc,1,2,1\nΣύνολο,4,8,4", "line 4 is the sum of the others"),
        ("0.06,0.13,0.06,0.25\n0.13,0.25,0.13,0.5", "the last column is the sum"),
        ("1,2_0,1\n2,4,2", "line 1, number 2: '2_0'"),
        ("0.1,0.2,-0.3", "sums to zero"),
        ("0,0,0", "sums to zero"),
        ("1\n0,5\n1", "line 2: '0,5' may be two numbers"),
        ("no numbers here", "no table of numbers"),
        ("\n\n", "no table of numbers"),
        ("\x01\x02\x03 1 2", "neither an image"),
    ],
)
def test_a_faulty_table_names_the_place_and_the_cause(read, text, message):
    with pytest.raises(ValueError, match=rf"cannot read .*psf\.csv: .*{message}"):
        read(text)


def test_a_list_of_coordinates_is_not_taken_for_a_grid(read):
    with pytest.raises(ValueError, match="line 1 heads a list of coordinates"):
        read("x,y,value\n0,0,0.5\n0,1,0.5\n")


def test_a_last_zero_is_queried_even_among_small_numbers_and_commas(read):
    with pytest.raises(ValueError, match=r"'2\.100' may be a decimal or in thousands"):
        read("1,2.100,1")


@pytest.mark.parametrize("separator", [",", ", ", ";", "; ", "\t", "|", " ", "   "])
@pytest.mark.parametrize("style", ["{:.0f}", "{:.2f}", "{:.6e}", "{:9.4f}", '"{:.2f}"'])
def test_every_separator_with_every_style_of_number(read, separator, style):
    rng = np.random.default_rng(0)
    for shape in [(1, 3), (3, 3), (2, 40), (20, 5)]:
        table = rng.integers(3, 900, shape)
        text = "\n".join(separator.join(map(style.format, row)) for row in table)
        np.testing.assert_allclose(read(text), table / table.sum())
        if "," not in separator:
            np.testing.assert_allclose(read(text.replace(".", ",")), table / table.sum())


@pytest.mark.parametrize("text", ["0,0,0\n1,1,1\n1,1,1", "1,0,1\n0,0,0\n1,0,1", "1\n1\n2"])
def test_rows_that_add_up_by_nature_are_no_totals(read, text):
    table = np.loadtxt(text.splitlines(), delimiter=",", ndmin=2)
    np.testing.assert_allclose(read(text), table / table.sum())
