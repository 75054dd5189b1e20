% A finite-difference Helmholtz solver for Octave, closed by an rkfd grid.
%
%   rkfd fit configs/two_layer.yaml --objective worst-mode --tol 1e-8
%   rkfd grid out.h5 -o grid.mat
%   octave path/to/octave_waveguide.m      (in the folder that holds grid.mat)

g = load('grid.mat');
assert(strcmp(g.time_convention, 'exp(+iwt)'));

% The waveguide of two_layer.yaml, and m interior nodes before the cut.
N = 151; h = 1/152; k_inf = 14; c = -81; layer_nodes = 151; m = 100;
I = speye(N);
A = spdiags(ones(N, 1) * [-1 2 -1], -1:1, N, N) / h^2 - k_inf^2 * I;

% The interior, with each equation multiplied by its cell. The node on the cut has half a cell.
S = spdiags(ones(m + 1, 1) * [-1 2 -1], -1:1, m + 1, m + 1) / h;
S(end, end) = 1 / h;
D = spdiags([h * ones(m, 1); h / 2], 0, m + 1, m + 1);
interior = kron(S, I) + kron(D, A + c * I);
source = zeros((m + 1) * N, 1);
source(m / 2 * N + 56) = 1;

% The grid. Its node 0 is the node on the cut.
off = g.stiffness_off_diagonal;
Sg = sparse(diag(g.stiffness_diagonal) + diag(off, 1) + diag(off, -1));
block = kron(Sg, I) + kron(sparse(diag(g.mass_diagonal)), A);
extra = (g.n - 1) * N;
closed = blkdiag(interior, sparse(extra, extra)) + blkdiag(sparse(m * N, m * N), block);
u = closed \ [source; zeros(extra, 1)];
u = u(1:numel(source));

% The exact closure, node by node in each mode.
[X, lambda] = eig(full(A), 'vector');
f = h * lambda / 2 + sqrt(lambda) .* sqrt(1 + h^2 * lambda / 4);
for j = 1:layer_nodes
  f = h * (lambda + c) + 1 ./ (h + 1 ./ f);
end
F = X * diag(f - h * (lambda + c) / 2) * X';
exact = (interior + blkdiag(sparse(m * N, m * N), sparse(F))) \ source;

field_error = norm(u - exact) / norm(exact);
fprintf('%d grid points, field error %.1e\n', g.n, field_error);
assert(field_error < 1e-6);
