export default { minutes: 2 };
