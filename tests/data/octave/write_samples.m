% Writes the files in this folder: octave --no-gui write_samples.m
save_header_format_string('# Created by Octave');
h = [1+2i, -3.5e-5+1e-6i; 0.25-1i, 2i; 4, -1-1i];
G = reshape((1:12) + 1i*(12:-1:1)/8, 3, 4) * 1e-3;
g = reshape((1:8)/4 - 1i*(8:-1:1), 4, 2);
h0 = [1i; 2; 0.5-0.5i]; g0 = [1+1i; -1; 2i; 0.125];
noise_dbm = -70; system = 'c-sr'; symbols_per_bit = int32(20);
notes = {'a', [1 2]}; steps = 1:5; flag = true;
save('text.mat', 'h', 'G', 'g', 'h0', 'g0', 'noise_dbm', 'system', 'symbols_per_bit', 'notes', 'steps', 'flag');
for v = {'v4','v6','v7','hdf5'}
  if strcmp(v{1},'v4'), symbols_per_bit = 20; end
  save(['-' v{1}], [v{1} '.mat'], 'h', 'G', 'g', 'h0', 'g0', 'noise_dbm', 'system', 'symbols_per_bit');
end
ch.h = cat(3, h, 2*h); ch.ris.G = G; ch.ris.g = cat(3, g, 3*g); ch.h0 = h0; ch.g0 = g0; ch.notes = notes; ch.noise_dbm = -70;
save('struct_text.mat', 'ch'); save('-v7', 'struct_v7.mat', 'ch'); save('-hdf5', 'struct_hdf5.mat', 'ch');
w = [1; 1i; -2]; Theta = diag(exp(1i*(1:4))); save('design_text.mat', 'w', 'Theta');
csvwrite('G.csv', G); save('-ascii', 'Gascii.txt', 'G');
