export default { bare: true, minutes: 3 };
