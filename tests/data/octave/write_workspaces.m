% Writes workspace_*.mat, whole workspaces with cells, struct arrays and what cannot be read.
save_header_format_string('# Created by Octave');
h = [1+2i, -3.5e-5+1e-6i; 0.25-1i, 2i; 4, -1-1i];
G = reshape((1:12) + 1i*(12:-1:1)/8, 3, 4) * 1e-3;
g = reshape((1:8)/4 - 1i*(8:-1:1), 4, 2);
f = @(x) G*x; mask = sparse([true false; false true]); notes = {f, 'text', {1}, []};
for k = 1:2
  for r = 1:6, C{r,k} = r*h(:,k); end
  user(k).link.g = g(:,k); user(k).name = 'PR';
end
names = {'f', 'mask', 'notes', 'C', 'user', 'G'};
save('workspace_text.mat', names{:});
save('-v7', 'workspace_v7.mat', names{[2, 4:end]});  % Octave cannot put a function there
save('-hdf5', 'workspace_hdf5.mat', names{:});
for name = {'chars', 'mask'}
  p = struct('odd', ['ab'; 'cd'], 'h', h, 'G', G, 'g', g, 'snr_db', 25);
  if strcmp(name{1}, 'mask'), p.odd = mask; end
  save('-v7', ['workspace_' name{1} '.mat'], 'p');
end
