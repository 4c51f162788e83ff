import copy

import numpy as np
import pytest
from scipy.linalg import hadamard

import fastfood as ff

# This file has no folder, since one named torch would be imported where PyTorch is missing.
torch = pytest.importorskip("torch")
from torch.autograd import gradcheck, gradgradcheck  # noqa: E402
from torch.testing import assert_close  # noqa: E402

from fastfood.torch import FastfoodLinear, RandomFeatures, _features, _hadamard, _linear, fwht  # noqa: E402


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(params=["native", "plain"])
def path(request, monkeypatch):
    if request.param == "plain":
        for module in (_features, _hadamard, _linear):
            monkeypatch.setattr(module, "is_native", lambda x: False)
        for module in (_features, _hadamard):
            monkeypatch.setattr(module, "is_native_half", lambda x: False)


def inputs(*shape):
    return torch.randn(*shape, dtype=torch.float64, requires_grad=True)


@pytest.mark.parametrize("n", [1, 16, 12, 40])
def test_fwht(n, path):
    x = inputs(2, n, 3)
    assert_close(
        fwht(x, 1, norm="ortho"), torch.tensor(ff.fwht(x.detach().numpy(), 1, norm="ortho"))
    )
    assert gradcheck(lambda x: fwht(x, 1), x) and gradgradcheck(
        lambda x: fwht(x, 1) ** 2, x, fast_mode=True
    )


@pytest.mark.parametrize(
    ("method", "d", "width"),
    [
        *(
            (method, *sizes)
            for method in ("fastfood", "orthogonal")
            for sizes in [(3, 10), (40, 151)]
        ),
        ("butterfly", 130, 515),
    ],
)
def test_random_features(method, d, width, path):
    fm = ff.matern(d, width, sigma=np.linspace(3, 9, d), method=method)
    layer, x = RandomFeatures(fm), inputs(2, 2, d)
    expected = fm.transform(x.detach().numpy().reshape(4, d)).reshape(2, 2, width)
    assert_close(layer(x), torch.tensor(expected))
    assert gradcheck(layer, inputs(1, d)) and gradgradcheck(layer, x, fast_mode=True)
    assert not list(layer.parameters())


@pytest.mark.parametrize(("d", "width"), [(3, 5), (20, 70)])
def test_linear_equals_its_dense_matrix(d, width, path):
    layer, x = FastfoodLinear(d, width, dtype=torch.float64), inputs(2, 3, d)
    for parameter in layer.parameters():
        parameter.data.normal_()
    H = torch.tensor(hadamard(p := layer.B.shape[1]) / p**0.5)
    blocks = zip(layer.B, layer.perm, layer.G, layer.S, strict=True)
    V = torch.cat([S.diag() @ H @ G.diag() @ (H @ B.diag())[perm] for B, perm, G, S in blocks])
    assert_close(layer(x), x @ V[:width, :d].T + layer.bias)

    def function(x, *values):
        names = [name for name, _ in layer.named_parameters()]
        return torch.func.functional_call(layer, dict(zip(names, values, strict=True)), x)

    arguments = (inputs(2, d), *layer.parameters())
    assert gradcheck(function, arguments) and gradgradcheck(function, arguments, fast_mode=True)


def test_linear_starts_with_the_variance_of_nn_linear():
    x = torch.randn(500, 300)
    ratio = FastfoodLinear(300, 1000)(x).std() / torch.nn.Linear(300, 1000)(x).std()
    assert 0.95 < ratio < 1.05


def network(seed):
    return torch.nn.Sequential(
        FastfoodLinear(20, 70, seed=seed), RandomFeatures(ff.rbf(70, 33, sigma=5, seed=seed))
    )


def test_a_state_dict_restores_a_layer_of_another_seed(tmp_path):
    first, second, x = network(1), network(2), torch.randn(4, 20)
    assert not torch.allclose(first(x), second(x))
    torch.save(first.state_dict(), tmp_path / "state")
    second.load_state_dict(torch.load(tmp_path / "state", weights_only=True))
    assert torch.equal(first(x), second(x)) and torch.equal(first(x), copy.deepcopy(first)(x))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_layers_in_half_precision(dtype):
    x = torch.randn(4, 20)
    assert_close(network(1).to(dtype)(x.to(dtype)), network(1)(x).to(dtype), atol=0.01, rtol=0)


def test_other_devices_and_empty_batches():
    assert network(1).to("meta")(torch.empty(4, 20, device="meta")).shape == (4, 33)
    network(1)(x := torch.empty(0, 20, requires_grad=True)).sum().backward()
    assert x.grad.shape == (0, 20)


def test_compile_keeps_one_graph():
    model, x = network(1), torch.randn(4, 20, requires_grad=True)

    def function(x):
        return model(fwht(x, norm="ortho")).sum()

    compiled = torch.compile(function, fullgraph=True, backend="aot_eager")
    wanted = [x, *model.parameters()]
    assert_close(torch.autograd.grad(compiled(x), wanted), torch.autograd.grad(function(x), wanted))


def test_cpu_tensors_are_not_copied(monkeypatch):
    addresses, x = [], torch.randn(4, 64)
    monkeypatch.setattr(
        ff._binding, "fwht", lambda out, x, *_: addresses.extend([out.ctypes.data, x.ctypes.data])
    )
    assert [fwht(x).data_ptr(), x.data_ptr()] == addresses


def test_bad_input():
    with pytest.raises(ValueError, match="power of two"):
        fwht(torch.ones(6))
    with pytest.raises(ValueError, match="last dimension must be 20"):
        network(1)(torch.ones(3, 21))
    layer = FastfoodLinear(4, 4)
    layer.perm[0, 0] = 99
    with pytest.raises(ValueError, match="permutation"):
        layer(torch.ones(4))


def with_dense_twin(name):
    eye = torch.eye(40, dtype=torch.float64)
    if name == "fwht":
        H = torch.tensor(ff.fwht(np.eye(40), norm="ortho"))
        return lambda x: fwht(x, norm="ortho"), lambda x: x @ H
    if name == "linear":
        layer = FastfoodLinear(40, 9, dtype=torch.float64)
        W = layer(eye).detach()
        return layer, lambda x: x @ W
    made = ff.rbf(40, 10, sigma=5)
    V = torch.tensor(made.project(np.eye(40)))
    return RandomFeatures(made), lambda x: torch.cat([(x @ V).cos(), (x @ V).sin()], -1) / 5**0.5


def forward_mode(f, x):
    with torch.autograd.forward_ad.dual_level():
        dual = f(torch.autograd.forward_ad.make_dual(x, x.cos()))
        return torch.autograd.forward_ad.unpack_dual(dual).tangent


@pytest.mark.parametrize("name", ["fwht", "linear", "features"])
def test_function_transforms_agree_with_a_dense_layer(name):
    func, x = torch.func, inputs(2, 40).detach()
    for transform in (
        lambda f: func.grad(lambda x: f(x).sin().sum())(x),
        lambda f: func.jvp(f, (x,), (x.cos(),)),
        lambda f: func.jacrev(f)(x),
        lambda f: func.jacfwd(f)(x),
        lambda f: func.hessian(lambda x: f(x).sin().sum())(x[0]),
        lambda f: func.vmap(f, in_dims=1)(x.T),
        lambda f: forward_mode(f, x),
    ):
        assert_close(*map(transform, with_dense_twin(name)))


def test_a_trace_is_right_or_refused():
    x = inputs(2, 40).detach()
    for ours, dense in map(with_dense_twin, ("fwht", "linear")):
        assert_close(torch.jit.trace(ours, x)(x[:1] + 1), dense(x[:1] + 1))
    with pytest.raises(RuntimeError, match="cannot follow"):
        torch.jit.trace(with_dense_twin("features")[0], x)


def test_a_compiled_derivative_is_not_zero():
    x, (ours, dense) = inputs(2, 40).detach(), with_dense_twin("fwht")
    compiled = torch.compile(lambda x: torch.func.jvp(ours, (x,), (x,))[1], backend="eager")
    assert_close(compiled(x), dense(x))


def test_a_layer_from_the_meta_device():
    source, x = network(1), torch.randn(4, 20)
    with torch.device("meta"):
        layers = network(2)
    with pytest.raises(RuntimeError, match="assign=True"):
        layers[1](torch.ones(70))
    layers.load_state_dict(source.state_dict(), assign=True)
    assert torch.equal(layers(x), source(x))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_rounded_once(dtype, path):
    layer, x = RandomFeatures(ff.rbf(16, 64, sigma=0.1)), torch.randn(9, 16).to(dtype)
    expected = layer(x.float()).to(dtype)
    with torch.autocast("cpu", torch.bfloat16):
        assert torch.equal(layer(x), expected)
    small = torch.full((65536,), 1e-3, dtype=dtype)
    assert fwht(small, norm="forward")[0] == small[0]


@pytest.mark.parametrize("bad", [torch.nan, torch.inf])
def test_what_is_not_finite_stays_in_its_row(bad):
    x = torch.randn(3, 20)
    clean, x[1, 0] = network(1)(x), bad
    out = network(1)(x)
    assert out[1].isnan().all() and fwht(x)[1].isfinite().sum() == 0
    assert_close(out[::2], clean[::2])


@pytest.mark.parametrize("norm", ["backward", "ortho", "forward"])
@pytest.mark.parametrize("length", [8, 12, 344])
def test_the_inverse_transform(norm, length):
    x = torch.randn(length, 2, dtype=torch.float64, requires_grad=True)

    def inverse(x):
        return ff.torch.ifwht(x, 0, norm=norm)

    wanted = torch.from_numpy(ff.ifwht(x.detach().numpy(), 0, norm=norm))
    torch.testing.assert_close(inverse(x), wanted)
    torch.testing.assert_close(torch.vmap(inverse, 1, 1)(x), wanted)
    assert torch.autograd.gradcheck(inverse, x, fast_mode=True)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.float16, torch.bfloat16])
@pytest.mark.parametrize("sizes", [(1,), (100,), (37, 9)])
def test_a_rotation_equals_numpys(dtype, sizes):
    layer, r = ff.torch.Rotation(*sizes, seed=2**64 - 1), ff.rotation(*sizes, seed=2**64 - 1)
    x = torch.randn(2, 3, sizes[0]).to(dtype)
    y = layer(x)
    for function, given, theirs in (
        (layer, x, r.transform),
        (layer.inverse, y, r.inverse_transform),
    ):
        wanted = torch.from_numpy(theirs(given.double().numpy().reshape(6, -1))).to(dtype)
        torch.testing.assert_close(function(given), wanted.reshape(2, 3, -1))
        torch.testing.assert_close(torch.vmap(function)(given), wanted.reshape(2, 3, -1))
    assert layer(x[:0]).shape == (0, 3, sizes[-1])
    x[0, 0, 0] = torch.nan
    assert layer(x)[0, 0].isnan().all() and torch.equal(layer(x)[1], y[1])


def test_a_rotation_has_gradients_compiles_and_exports():
    class Network(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.rotate = ff.torch.Rotation(12, 7, seed=3)

        def forward(self, x):
            return ff.torch.ifwht(self.rotate.inverse(self.rotate(x).sin()))

    network, x = Network(), torch.randn(4, 12, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(network, x) and torch.autograd.gradgradcheck(network, x)
    torch.testing.assert_close(
        torch.compile(network, fullgraph=True, backend="aot_eager")(x), network(x)
    )
    exported = torch.export.export(network, (x,), dynamic_shapes=({0: torch.export.Dim("rows")},))
    torch.testing.assert_close(exported.module()(x[:3]), network(x[:3]))


def test_the_operators_pass_opcheck():
    x, ops = torch.randn(4, 96, requires_grad=True), torch.ops.mckernel
    torch.library.opcheck(ops.rotate, (x, 96, 50, "7", False))
    torch.library.opcheck(ops.fwht, (x, True, 0.5))
    for method in ("fastfood", "orthogonal"):
        layer = ff.torch.RandomFeatures(ff.rbf(96, 257, method=method))
        factors = [getattr(layer, f"_factor{i}").view(t) for i, t in enumerate(layer._dtypes)]
        torch.library.opcheck(ops.features, (x, layer.recipe, factors, 257, layer._odd_phase))


@pytest.mark.filterwarnings("ignore:.*nested tensors")
def test_the_linear_layer_stands_in_within_a_transformer():
    layer = torch.nn.TransformerEncoderLayer(32, 4, 64, dropout=0.0, batch_first=True)
    layer.linear1, layer.linear2 = ff.torch.FastfoodLinear(32, 64), ff.torch.FastfoodLinear(64, 32)
    layer.self_attn.out_proj = ff.torch.FastfoodLinear(32, 32)
    encoder, x = torch.nn.TransformerEncoder(layer, 2), torch.randn(2, 5, 32)
    is_padding = torch.arange(5) >= torch.tensor([[5], [3]])
    wanted = encoder(x, src_key_padding_mask=is_padding)[~is_padding]
    wanted[:, 0].sum().backward()
    assert encoder.layers[0].self_attn.out_proj.G.grad.any()
    with torch.no_grad():
        given = encoder.eval()(x, src_key_padding_mask=is_padding)[~is_padding]
    torch.testing.assert_close(given, wanted, atol=1e-4, rtol=0)
    torch.testing.assert_close(layer.linear1(x), x @ layer.linear1.weight.T)
