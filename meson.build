project(
  'gst-plugin-rtp-formats',
  # Only the first: in the output of cargo package, dependencies have such lines too.
  version: run_command(
    'awk', '-F"', '/^version = / { print $2; exit }', files('Cargo.toml'),
    check: true,
  ).stdout().strip(),
  license: 'MIT',
  meson_version: '>= 0.61',
  default_options: ['buildtype=release'],
)

cargo = find_program('cargo')
rtp = dependency('gstreamer-rtp-1.0', version: '>= 1.20', method: 'pkg-config')

cargo_options = [
  '--locked',
  '--manifest-path', meson.project_source_root() / 'Cargo.toml',
  '--target-dir', meson.project_build_root() / 'target',
]
if rtp.version().version_compare('>= 1.24')
  cargo_options += ['--features', 'v1_24']
endif
if get_option('bcg729')
  dependency('libbcg729', method: 'pkg-config')
  cargo_options += ['--features', 'bcg729']
endif

is_debug = get_option('buildtype') == 'debug'
library = 'libgstrtpformats.' + (host_machine.system() == 'darwin' ? 'dylib' : 'so')
built = meson.project_build_root() / 'target' / (is_debug ? 'debug' : 'release') / library

# Cargo knows best what is stale.
custom_target(
  'rtpformats',
  output: library,
  command: [
    'sh', '-c', 'built=$1 output=$2; shift 2; "$@" && cp -p "$built" "$output"', 'sh', built, '@OUTPUT@',
    cargo, 'build', '--profile', is_debug ? 'dev' : 'release', cargo_options,
  ],
  console: true,
  build_always_stale: true,
  install: true,
  install_dir: get_option('libdir') / 'gstreamer-1.0',
)

test('cargo-test', cargo, args: ['test', cargo_options], timeout: 1800)
