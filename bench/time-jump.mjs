// Loaded before the server. At SIGUSR2 its clock goes on by more than the days that traces are kept.
const JUMP_MS = 8 * 86_400_000;

process.on('SIGUSR2', () => {
  const earlier = Date.now;
  Date.now = () => earlier() + JUMP_MS;
});
