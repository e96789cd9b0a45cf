export default { bare: true, minutes: 1 };
